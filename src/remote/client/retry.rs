//! How long a request may take, and when it is sent again.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const PAUSE_GROWTH: u32 = 3;

/// If an object of this size is late, the link may be slow. For a smaller one, it is more likely
/// that the service hangs.
const BULK_BYTES: u64 = 64 << 10;
/// A smaller object may be quick even on a slow link, so its speed tells nothing.
const TELLING_BYTES: u64 = 1 << 20;
const MAX_DOUBLINGS: u32 = 6;

#[derive(Clone)]
pub struct RetryPolicy {
    pub retries: u32,
    /// The time for a request, and again for each MiB in it.
    pub timeout: Duration,
    /// How often the time for a bulk transfer has been doubled. All requests share it, since they
    /// share the link.
    doublings: Arc<AtomicU32>,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self { retries: 6, timeout: Duration::from_secs(30), doublings: Arc::default() }
    }
}

impl RetryPolicy {
    /// Repeats `attempt`, after ever longer pauses, while its failure may pass.
    pub async fn repeat<T, F>(&self, attempt: impl Fn() -> F) -> io::Result<T>
    where
        F: Future<Output = io::Result<T>>,
    {
        let mut pause = FIRST_PAUSE;
        for _ in 0..self.retries {
            match attempt().await {
                Err(error) if may_pass(&error) => {}
                outcome => return outcome,
            }
            tokio::time::sleep(with_jitter(pause)).await;
            pause = LONGEST_PAUSE.min(PAUSE_GROWTH * pause);
        }
        attempt().await
    }

    /// Gives a request for `bytes` its fixed time.
    pub async fn in_time<T>(
        &self,
        bytes: u64,
        request: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        within(self.limit_for(bytes), request).await
    }

    /// Gives the transfer of a whole object of `bytes` a time that suits the link.
    ///
    /// An upload shows no progress, so a slow one looks like one that hangs. With a fixed limit,
    /// the pieces that share a slow link would time out together and start over, until they all
    /// fail. So each time-out doubles the limit, and a quick transfer halves it again.
    pub async fn transfer_in_time<T>(
        &self,
        bytes: u64,
        request: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        if bytes < BULK_BYTES {
            return self.in_time(bytes, request).await;
        }
        let doublings = self.doublings.load(Relaxed);
        let limit = self.limit_for(bytes).saturating_mul(1 << doublings);
        let start = Instant::now();
        let outcome = within(limit, request).await;

        let was_quick = bytes >= TELLING_BYTES && start.elapsed() < limit / 8;
        let next = match &outcome {
            Err(error) if error.kind() == ErrorKind::TimedOut => MAX_DOUBLINGS.min(doublings + 1),
            Ok(_) if was_quick => doublings.saturating_sub(1),
            _ => doublings,
        };
        // Transfers that started together change it only once.
        let _ = self.doublings.compare_exchange(doublings, next, Relaxed, Relaxed);
        outcome
    }

    fn limit_for(&self, bytes: u64) -> Duration {
        let mebibytes = u32::try_from(bytes >> 20).unwrap_or(u32::MAX);
        self.timeout.saturating_mul(mebibytes.saturating_add(1))
    }
}

async fn within<T>(limit: Duration, request: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    match tokio::time::timeout(limit, request).await {
        Ok(outcome) => outcome,
        Err(_) => Err(io::Error::new(ErrorKind::TimedOut, format!("no answer within {limit:?}"))),
    }
}

fn may_pass(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::Other | ErrorKind::TimedOut)
}

/// From half of `pause` to all of it. Requests that were throttled together must not come back
/// together.
fn with_jitter(pause: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) % 512;
    pause.mul_f64(0.5 + random as f64 / 1024.0)
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use super::*;

    #[test]
    fn time_outs_double_the_limit_of_bulk_transfers_and_quick_ones_halve_it() {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let mut policy = RetryPolicy { timeout: Duration::from_micros(1), ..Default::default() };
        let limit_of = |policy: &RetryPolicy, bytes| {
            let outcome = runtime.block_on(policy.transfer_in_time::<()>(bytes, pending()));
            outcome.unwrap_err().to_string().replace("no answer within ", "")
        };

        for expected in ["1µs", "2µs", "4µs", "8µs", "16µs", "32µs", "64µs", "64µs"] {
            assert_eq!(limit_of(&policy, BULK_BYTES), expected);
            assert_eq!(limit_of(&policy, BULK_BYTES - 1), "1µs");
        }

        policy.timeout = Duration::from_secs(3600);
        runtime.block_on(policy.transfer_in_time(8 << 20, ready(Ok(())))).unwrap();
        policy.timeout = Duration::from_micros(1);
        assert_eq!(limit_of(&policy, BULK_BYTES), "32µs");
    }
}
