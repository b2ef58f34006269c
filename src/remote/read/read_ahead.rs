//! Notices reads that follow on from each other, in either direction, and widens them. It does
//! for a distant file what the operating system does for a local one.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::storage::names::FileName;

const FIRST_WINDOW_BYTES: u64 = 256 << 10;
const MAX_WINDOW_BYTES: u64 = 4 << 20;
const WINDOW_GROWTH: u64 = 4;
const MAX_STREAMS: usize = 16;
const MAX_LONE_READS: usize = 64;

/// Both lists are oldest first.
#[derive(Default)]
pub struct ReadAhead {
    lone_reads: Mutex<VecDeque<LoneRead>>,
    streams: Mutex<VecDeque<Stream>>,
}

/// A read that followed on from no other, and may be the start of a stream.
struct LoneRead {
    file: FileName,
    extent: Range<u64>,
}

/// Each byte is handed out once. So this is no cache, and a read that failed its checksum goes to
/// the service when it is made again.
struct Stream {
    file: FileName,
    /// That of its latest fetch.
    window: Window,
    /// Where `unread` starts.
    offset: u64,
    unread: Bytes,
}

/// Which way and how far to read ahead.
#[derive(Clone, Copy)]
struct Window {
    direction: Direction,
    bytes: u64,
}

#[derive(Clone, Copy)]
enum Direction {
    Forward,
    Backward,
}

impl ReadAhead {
    /// The bytes of `wanted` in `file`, for which `fetch` may be asked for more.
    pub fn read(
        &self,
        file: FileName,
        file_bytes: u64,
        wanted: Range<u64>,
        fetch: impl FnOnce(Range<u64>) -> io::Result<Bytes>,
    ) -> io::Result<Bytes> {
        let window = match self.take_stream(file, &wanted) {
            Some(stream) if stream.holds(&wanted) => return Ok(self.read_from(stream, wanted)),
            Some(stream) => stream.window.grown(),
            None => match self.direction_after_lone_read(file, &wanted) {
                Some(direction) => Window { direction, bytes: FIRST_WINDOW_BYTES },
                None => return fetch(wanted),
            },
        };

        let extent = window.around(&wanted, file_bytes);
        let stream = Stream { file, window, offset: extent.start, unread: fetch(extent)? };
        Ok(self.read_from(stream, wanted))
    }

    /// Also keeps the stream for the next read.
    fn read_from(&self, mut stream: Stream, wanted: Range<u64>) -> Bytes {
        let bytes = stream.hand_out(wanted);
        push_within(&mut self.streams.lock(), stream, MAX_STREAMS);
        bytes
    }

    fn take_stream(&self, file: FileName, wanted: &Range<u64>) -> Option<Stream> {
        let mut streams = self.streams.lock();
        let index = streams.iter().rposition(|it| it.file == file && it.leads_to(wanted))?;
        streams.remove(index)
    }

    /// Which way `wanted` goes on from a recent lone read. If there is none, it is noted as one.
    fn direction_after_lone_read(&self, file: FileName, wanted: &Range<u64>) -> Option<Direction> {
        let mut reads = self.lone_reads.lock();
        let is_adjacent = |read: &LoneRead| {
            read.file == file
                && (read.extent.end == wanted.start || read.extent.start == wanted.end)
        };
        let Some(index) = reads.iter().rposition(is_adjacent) else {
            push_within(&mut reads, LoneRead { file, extent: wanted.clone() }, MAX_LONE_READS);
            return None;
        };

        let before = reads.remove(index)?;
        Some(if before.extent.end == wanted.start {
            Direction::Forward
        } else {
            Direction::Backward
        })
    }
}

impl Window {
    fn grown(self) -> Self {
        Self { bytes: MAX_WINDOW_BYTES.min(WINDOW_GROWTH * self.bytes), ..self }
    }

    /// What to fetch: all of `wanted`, and what follows it in this direction.
    fn around(self, wanted: &Range<u64>, file_bytes: u64) -> Range<u64> {
        match self.direction {
            Direction::Forward => {
                let end = file_bytes.min(wanted.start + self.bytes);
                wanted.start..end.max(wanted.end)
            }
            Direction::Backward => {
                let start = wanted.end.saturating_sub(self.bytes);
                start.min(wanted.start)..wanted.end
            }
        }
    }
}

impl Stream {
    fn end(&self) -> u64 {
        self.offset + self.unread.len() as u64
    }

    /// Whether it holds the start of `wanted`, as seen in its direction, or ends just there.
    fn leads_to(&self, wanted: &Range<u64>) -> bool {
        let near_end = match self.window.direction {
            Direction::Forward => wanted.start,
            Direction::Backward => wanted.end,
        };
        (self.offset..=self.end()).contains(&near_end)
    }

    fn holds(&self, wanted: &Range<u64>) -> bool {
        self.offset <= wanted.start && wanted.end <= self.end()
    }

    fn hand_out(&mut self, wanted: Range<u64>) -> Bytes {
        let start = (wanted.start - self.offset) as usize;
        let end = (wanted.end - self.offset) as usize;
        let bytes = self.unread.slice(start..end);

        let rest = match self.window.direction {
            Direction::Forward => end..self.unread.len(),
            Direction::Backward => 0..start,
        };
        self.offset += rest.start as u64;
        // An empty slice lets go of the buffer, which a huge value may have made huge.
        self.unread = if rest.is_empty() { Bytes::new() } else { self.unread.slice(rest) };
        bytes
    }
}

/// Adds `item`, and drops the oldest if the list is full.
fn push_within<T>(list: &mut VecDeque<T>, item: T, limit: usize) {
    if list.len() == limit {
        list.pop_front();
    }
    list.push_back(item);
}
