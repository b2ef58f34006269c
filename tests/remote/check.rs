//! `Remote::check` says which backups can be restored.

use std::collections::HashSet;
use std::sync::Mutex;

use skipstone::Error;
use skipstone::remote::{CheckDepth, Checked, Retention};

use crate::support::bucket::{Bucket, Harm};
use crate::support::scene::*;
use crate::support::service::{Fate, Method};
use crate::support::stores::*;

fn whole_ids(checked: &Checked) -> Vec<u64> {
    let whole = checked.backups.iter().filter(|checked| checked.is_whole());
    whole.map(|checked| checked.backup.id).collect()
}

#[test]
fn a_check_agrees_with_the_restores_whichever_piece_is_harmed() {
    let series = Series::new(3);
    assert!(series.bucket.remote().check(CheckDepth::EveryByte).unwrap().is_whole());

    for piece in series.bucket.paths("pieces") {
        for harm in Harm::ALL {
            let bucket = series.bucket.copy();
            bucket.harm(&piece, harm);
            let restorable = series.restorable(&bucket);

            for depth in [CheckDepth::Listing, CheckDepth::EveryByte] {
                if depth == CheckDepth::Listing && harm == Harm::BitFlipped {
                    continue;
                }
                let checked = bucket.remote().check(depth).unwrap();
                assert!(!checked.is_whole());
                assert_eq!(checked.backups.len(), 3);
                assert_eq!(whole_ids(&checked), restorable, "{piece} {harm:?} {depth:?}");
                for damage in checked.backups.iter().flat_map(|checked| &checked.damage) {
                    assert!(matches!(damage, Error::Damaged { .. }));
                    assert_mentions(&damage.to_string(), piece.as_ref());
                }
            }
        }
    }
}

#[test]
fn a_check_only_reads_and_fetches_no_piece_twice() {
    let series = Series::new(3);
    let pieces = series.bucket.paths("pieces").len();
    // Each takes two listings and the catalog, and the cheap one only the inventories besides.
    for (depth, requests) in [(CheckDepth::Listing, 3 + 3), (CheckDepth::EveryByte, 3 + pieces)] {
        let seen = Mutex::new(HashSet::new());
        let service = series.bucket.service(move |request| {
            assert!(matches!(request.method, Method::Get | Method::List));
            assert!(seen.lock().unwrap().insert(request.path.clone()));
            Fate::Served
        });
        assert!(service.remote().check(depth).unwrap().is_whole());
        assert_eq!(service.requests(), requests);
    }
}

#[test]
fn an_archived_piece_is_damage_and_a_failed_request_is_not() {
    let series = Series::new(2);
    let table = series.table_of(2);
    let service = series
        .bucket
        .service(move |request| if request.path == table { Fate::Archived } else { Fate::Served });
    let checked = service.remote().check(CheckDepth::EveryByte).unwrap();
    assert_eq!(whole_ids(&checked), [1]);
    assert_mentions(&checked.backups[1].damage[0].to_string(), "archived");

    at_each_request(|at| {
        let service = series.bucket.service(once(at, Fate::Refused));
        match service.remote().check(CheckDepth::EveryByte) {
            Ok(checked) => assert!(checked.is_whole() && service.requests() <= at),
            Err(error) => assert!(matches!(error, Error::Io { .. }), "{error}"),
        }
        service
    });
}

#[test]
fn a_damaged_catalog_is_reported_until_the_next_backup() {
    for (bucket, listed) in [(Series::new(2).bucket, [1, 2]), (Bucket::released(), [2, 3])] {
        let remote = bucket.remote();
        let store = restored(&remote, None);
        bucket.harm(&bucket.newest_catalog(), Harm::BitFlipped);

        let checked = remote.check(CheckDepth::Listing).unwrap();
        assert!(!checked.is_whole());
        assert_eq!(whole_ids(&checked), listed);
        let text = checked.catalog_damage[0].to_string();
        assert_mentions(&text, bucket.newest_catalog().as_ref());
        assert_eq!(text.contains("may not be the latest"), remote.backups().is_err());

        remote.backup(&store.db).unwrap();
        assert!(remote.check(CheckDepth::EveryByte).unwrap().is_whole());
    }
}

#[test]
fn writers_beside_a_check_are_not_taken_for_damage() {
    let scene = Scene::new();
    at_each_request(|at| {
        let db = scene.store.db.clone();
        let service = beside(&scene.bucket.copy(), at, move |bucket| {
            bucket.remote().backup(&db).unwrap();
            bucket.remote().prune(Retention::default().last(2)).unwrap();
        });
        let checked = service.remote().check(CheckDepth::EveryByte).unwrap();
        assert!(checked.is_whole() && whole_ids(&checked).contains(&2), "{checked:?}");
        service
    });
}

#[test]
fn a_place_without_backups_does_not_pass() {
    assert_mentions(
        &error_text(Bucket::default().remote().check(CheckDepth::Listing)),
        "no backups",
    );
}
