//! Which backups a prune keeps.

use std::time::{Duration, SystemTime};

use crate::remote::format::Backup;

/// Which backups a prune keeps: the latest, and each that either rule names.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Retention {
    last: usize,
    within: Duration,
}

impl Retention {
    /// Keeps the newest `count`.
    pub fn last(self, count: usize) -> Self {
        Self { last: count, ..self }
    }

    /// Keeps those that are younger than `age`.
    pub fn within(self, age: Duration) -> Self {
        Self { within: age, ..self }
    }

    /// Those of `backups`, which are oldest first, that neither rule keeps.
    pub(super) fn rejects(&self, backups: &[Backup], now: SystemTime) -> Vec<Backup> {
        let kept_by_count = self.last.max(1);
        let older = &backups[..backups.len().saturating_sub(kept_by_count)];
        let age = |backup: &Backup| now.duration_since(backup.time).unwrap_or_default();
        older.iter().filter(|backup| age(backup) >= self.within).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::sequence::Sequence;
    use crate::remote::format::Piece;

    #[test]
    fn a_backup_stays_if_it_is_the_latest_or_either_rule_names_it() {
        let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        let inventory = Piece::of(b"", 0);
        let backups = [1, 2, 3, 4].map(|id| Backup {
            id,
            time: at(id * 10),
            bytes: 0,
            inventory,
            sequence: Sequence::ZERO,
        });
        let rejected = |last, seconds, now| -> Vec<u64> {
            let retention = Retention::default().last(last).within(Duration::from_secs(seconds));
            retention.rejects(&backups, at(now)).iter().map(|backup| backup.id).collect()
        };

        assert_eq!(rejected(0, 0, 50), [1, 2, 3]);
        assert_eq!(rejected(2, 0, 50), [1, 2]);
        assert!(rejected(9, 0, 50).is_empty());
        assert_eq!(rejected(0, 30, 50), [1, 2]);
        assert_eq!(rejected(0, 31, 50), [1]);
        assert_eq!(rejected(3, 1, 50), [1]);
        // A backup from a machine whose clock is ahead counts as new.
        assert_eq!(rejected(0, 1, 15), [1]);
    }
}
