//! Notices reads that follow on from each other, in either direction, and widens them. It does
//! for a distant file what the operating system does for a local one.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::storage::names::FileName;

const FIRST_BYTES: u64 = 256 << 10;
const MAX_BYTES: u64 = 4 << 20;
const GROWTH: u64 = 4;
const MAX_STREAMS: usize = 16;
const MAX_LONE_READS: usize = 64;

/// Both lists are oldest first.
#[derive(Default)]
pub struct ReadAhead {
    lone_reads: Mutex<VecDeque<(FileName, Range<u64>)>>,
    streams: Mutex<VecDeque<Stream>>,
}

/// Each byte is handed out once. So this is no cache, and a read that failed its checksum goes to
/// the service when it is made again.
struct Stream {
    file: FileName,
    is_forward: bool,
    /// Where `unread` starts.
    offset: u64,
    unread: Bytes,
    fetched_bytes: u64,
}

impl ReadAhead {
    /// The bytes of `wanted` in a file of `size`, for which `fetch` may be asked for more.
    pub fn read(
        &self,
        (file, size): (FileName, u64),
        wanted: Range<u64>,
        fetch: impl FnOnce(Range<u64>) -> io::Result<Bytes>,
    ) -> io::Result<Bytes> {
        let mut stream = match self.take_stream(file, &wanted) {
            Some(stream) if stream.holds(&wanted) => stream,
            before => {
                let grown = |it: Stream| (it.is_forward, MAX_BYTES.min(GROWTH * it.fetched_bytes));
                let first = || Some((self.direction(file, &wanted)?, FIRST_BYTES));
                let Some((is_forward, bytes)) = before.map(grown).or_else(first) else {
                    return fetch(wanted);
                };
                let extent = match is_forward {
                    true => wanted.start..size.min(wanted.start + bytes).max(wanted.end),
                    false => wanted.end.saturating_sub(bytes).min(wanted.start)..wanted.end,
                };
                let (offset, unread) = (extent.start, fetch(extent)?);
                Stream { file, is_forward, offset, unread, fetched_bytes: bytes }
            }
        };
        let bytes = stream.hand_out(wanted);
        push_within(&mut self.streams.lock(), stream, MAX_STREAMS);
        Ok(bytes)
    }

    /// The stream that holds the start of `wanted`, as seen in its direction, or ends just there.
    fn take_stream(&self, file: FileName, wanted: &Range<u64>) -> Option<Stream> {
        let mut streams = self.streams.lock();
        let at = streams.iter().rposition(|stream| {
            let near_end = if stream.is_forward { wanted.start } else { wanted.end };
            stream.file == file && (stream.offset..=stream.end()).contains(&near_end)
        });
        streams.remove(at?)
    }

    /// Whether `wanted` goes forward from a recent read or backward. If neither, it is noted.
    fn direction(&self, file: FileName, wanted: &Range<u64>) -> Option<bool> {
        let mut reads = self.lone_reads.lock();
        let at = reads.iter().rposition(|(name, read)| {
            *name == file && (read.end == wanted.start || read.start == wanted.end)
        });
        let Some((_, before)) = at.and_then(|at| reads.remove(at)) else {
            push_within(&mut reads, (file, wanted.clone()), MAX_LONE_READS);
            return None;
        };
        Some(before.end == wanted.start)
    }
}

impl Stream {
    fn end(&self) -> u64 {
        self.offset + self.unread.len() as u64
    }

    fn holds(&self, wanted: &Range<u64>) -> bool {
        self.offset <= wanted.start && wanted.end <= self.end()
    }

    fn hand_out(&mut self, wanted: Range<u64>) -> Bytes {
        let [start, end] = [wanted.start, wanted.end].map(|at| (at - self.offset) as usize);
        let bytes = self.unread.slice(start..end);
        let rest = if self.is_forward { end..self.unread.len() } else { 0..start };
        self.offset += rest.start as u64;
        // An empty slice lets go of the buffer, which a huge value may have made huge.
        self.unread = if rest.is_empty() { Bytes::new() } else { self.unread.slice(rest) };
        bytes
    }
}

fn push_within<T>(list: &mut VecDeque<T>, item: T, limit: usize) {
    if list.len() == limit {
        list.pop_front();
    }
    list.push_back(item);
}
