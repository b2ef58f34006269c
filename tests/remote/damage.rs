//! One object is missing, damaged or archived.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use skipstone::remote::Retention;
use skipstone::{Error, Options};
use tempfile::tempdir;

use crate::support::bucket::{Bucket, Harm};
use crate::support::scene::*;
use crate::support::service::{Fate, Method, Service};
use crate::support::stores::*;

#[test]
fn a_lost_or_changed_piece_is_damage_and_a_new_backup_does_without_it() {
    let db = &small_store().db;
    let sound = Bucket::default();
    sound.remote().backup(db).unwrap();
    assert_all_sound(&sound.remote());

    for piece in sound.paths("pieces") {
        let bucket = sound.copy();
        let remote = bucket.remote();
        for harm in [Harm::BitFlipped, Harm::Deleted] {
            bucket.harm(&piece, harm);
            let parent = tempdir().unwrap();
            let error = remote.restore(None, parent.path().join("new")).unwrap_err();
            assert!(matches!(error, Error::Damaged { .. }), "{error}");
            assert_mentions(&error.to_string(), piece.as_ref());
            assert!(parent.path().read_dir().unwrap().next().is_none());
            assert!(!remote.verify(None, &Options::default()).unwrap().damage.is_empty());
        }
        remote.backup(db).unwrap();
        assert_eq!(published(&remote, None), contents(db));
    }
}

#[test]
fn a_piece_that_is_sent_again_mends_the_older_backups_too() {
    let series = Series::new(2);
    let remote = series.bucket.remote();
    // From here on, new pieces get other names.
    remote.prune(Retention::default()).unwrap();

    let table = series.bucket.objects("pieces").into_iter().max_by_key(|piece| piece.size).unwrap();
    for harm in [Harm::Deleted, Harm::CutShort] {
        series.bucket.harm(&table.location, harm);
        assert!(series.restorable(&series.bucket).is_empty());
        assert_eq!(remote.backup(&series.store.db).unwrap().bytes, table.size);
        assert_eq!(series.restorable(&series.bucket), [2]);
    }
}

#[test]
fn a_prune_leaves_as_many_restorable_backups_as_it_was_asked_to_keep() {
    let series = Series::new(3);
    let mut refusals = 0;
    for object in series.bucket.paths("") {
        for harm in Harm::ALL {
            for keep in [1, 2] {
                let bucket = series.bucket.copy();
                bucket.harm(&object, harm);
                let restorable = series.restorable(&bucket);
                let pieces = bucket.objects("pieces");

                let case = format!("{object} {harm:?}, keeping {keep}");
                match bucket.remote().prune(Retention::default().last(keep)) {
                    Ok(pruned) => assert_eq!(pruned.backups.len(), 3 - keep, "{case}"),
                    Err(error) => {
                        assert!(matches!(error, Error::Damaged { .. }), "{case}: {error}");
                        assert_mentions(&error.to_string(), object.as_ref());
                        assert_eq!(bucket.objects("pieces"), pieces);
                        assert_eq!(ids(&bucket.remote()), [1, 2, 3], "{case}");
                        let spares_the_kept =
                            (4 - keep as u64..=3).all(|id| restorable.contains(&id));
                        assert!(!spares_the_kept, "{case}: refused for nothing");
                        refusals += 1;
                    }
                }
                assert!(series.restorable(&bucket).len() >= keep.min(restorable.len()), "{case}");
            }
        }
    }
    assert!(refusals > 0);
}

/// The prune may notice the harm or come too late, but it must never make it worse.
#[test]
fn harm_at_any_step_of_a_prune_costs_no_more_than_after_it() {
    let series = Series::new(3);
    let keep = Retention::default().last(2);
    let pruned = series.bucket.copy();
    pruned.remote().prune(keep).unwrap();

    // With those that the prune itself writes.
    let mut objects = series.bucket.paths("");
    objects.extend(pruned.paths("catalog"));
    objects.sort();
    objects.dedup();
    for object in objects {
        for harm in [Harm::Deleted, Harm::BitFlipped] {
            let harmed_after = pruned.copy();
            harmed_after.harm(&object, harm);
            let must_stay = series.restorable(&harmed_after);

            at_each_request(|at| {
                let bucket = series.bucket.copy();
                let victim = object.clone();
                let service = beside(&bucket, at, move |bucket| bucket.harm(&victim, harm));
                let outcome = service.remote().prune(keep);

                let case = format!("{object} {harm:?} at request {at}: {outcome:?}");
                assert!(matches!(outcome, Ok(_) | Err(Error::Damaged { .. })), "{case}");
                let remote = bucket.remote();
                for &id in &must_stay {
                    assert!(
                        published(&remote, Some(id)) == series.states[id as usize - 1],
                        "{case}"
                    );
                }
                if let Ok(backups) = remote.backups() {
                    assert_eq!(backups.last().unwrap().id, 3, "{case}");
                }
                service
            });
        }
    }
}

#[test]
fn a_prune_that_goes_on_from_a_killed_one_leaves_two_copies_of_the_catalog() {
    let series = Series::new(3);
    let keep = Retention::default().last(2);
    at_each_request(|at| {
        let bucket = series.bucket.copy();
        let service = bucket.service(refused_from(at));
        let outcome = service.remote().prune(keep);
        assert_eq!(outcome.is_ok(), service.requests() <= at);

        bucket.remote().prune(keep).unwrap();
        for harm in Harm::ALL {
            let bucket = bucket.copy();
            bucket.harm(&bucket.newest_catalog(), harm);
            assert_eq!(ids(&bucket.remote()), [2, 3]);
        }
        service
    });
}

#[test]
fn a_prune_does_not_fetch_what_the_removed_backups_need_too() {
    let series = Series::new(3);
    let fetched = Arc::new(Mutex::new(Vec::new()));
    let log = fetched.clone();
    let service = series.bucket.service(move |request| {
        if request.method == Method::Get {
            log.lock().unwrap().push(request.path.clone());
        }
        Fate::Served
    });
    let oldest_table = series.table_of(1);
    let newest_table = series.table_of(3);

    service.remote().prune(Retention::default().last(3)).unwrap();
    assert!(!fetched.lock().unwrap().contains(&newest_table));

    service.remote().prune(Retention::default().last(2)).unwrap();
    let fetched = fetched.lock().unwrap();
    assert!(!fetched.contains(&oldest_table));
    assert_eq!(fetched.iter().filter(|path| **path == newest_table).count(), 1);
}

#[test]
fn the_loss_of_any_one_catalog_loses_nothing() {
    let series = Series::new(3);
    for catalog in series.bucket.paths("catalog") {
        for harm in Harm::ALL {
            let bucket = series.bucket.copy();
            let remote = bucket.remote();
            bucket.harm(&catalog, harm);
            assert_eq!(series.restorable(&bucket), [1, 2, 3], "{catalog} {harm:?}");
            assert_eq!(published(&remote, None), series.states[2]);

            assert_eq!(remote.backup(&series.store.db).unwrap().backup.id, 4);
            bucket.harm(&bucket.newest_catalog(), harm);
            assert_eq!(ids(&remote), [1, 2, 3, 4]);
        }
    }
}

/// The release wrote each catalog once, so what a damaged one added is lost.
#[test]
fn a_damaged_catalog_without_a_copy_hides_only_which_backup_is_the_latest() {
    let bucket = Bucket::released();
    let remote = bucket.remote();
    let store = restored(&remote, None);
    let catalog = bucket.newest_catalog();
    bucket.harm(&catalog, Harm::BitFlipped);

    let objects = bucket.objects("");
    for text in [
        error_text(remote.open(None, &Options::default())),
        error_text(try_restored(&remote, None)),
        error_text(try_restored(&remote, Some(4))),
        error_text(remote.backups()),
        error_text(remote.prune(Retention::default())),
    ] {
        assert_mentions(&text, catalog.as_ref());
        assert_mentions(&text, "backup 3");
    }
    assert_eq!(bucket.objects(""), objects);
    assert_eq!(restored(&remote, Some(3)).db.get("grace").unwrap().unwrap(), "1906");

    // The id of the lost backup is not given again.
    assert_eq!(remote.backup(&store.db).unwrap().backup.id, 5);
    assert_eq!(ids(&remote), [2, 3, 5]);
    assert_all_sound(&remote);
}

#[test]
fn with_both_copies_of_the_catalog_gone_no_older_backup_passes_for_the_latest() {
    let series = Series::new(3);
    let catalogs = series.bucket.paths("catalog");
    let [.., oldest_harmed, first_copy, second_copy] = &catalogs[..] else { panic!() };
    series.bucket.harm(second_copy, Harm::BitFlipped);
    for harm in Harm::ALL {
        let bucket = series.bucket.copy();
        bucket.harm(first_copy, harm);
        assert_eq!(series.restorable(&bucket), [1, 2]);

        // What is left is a first copy, but not that of the newest catalog.
        bucket.harm(oldest_harmed, harm);
        assert_eq!(series.restorable(&bucket), [1, 2]);
    }
}

#[test]
fn where_every_catalog_is_damaged_nothing_is_written() {
    let series = Series::new(1);
    for catalog in series.bucket.paths("catalog") {
        series.bucket.harm(&catalog, Harm::BitFlipped);
    }
    let remote = series.bucket.remote();
    let objects = series.bucket.objects("");
    assert!(matches!(remote.backups(), Err(Error::Damaged { .. })));
    assert!(matches!(remote.backup(&series.store.db), Err(Error::Damaged { .. })));
    assert!(matches!(remote.prune(Retention::default()), Err(Error::Damaged { .. })));
    assert_eq!(series.bucket.objects(""), objects);
}

/// A service that has archived all pieces that are there now. Sending one again brings it back.
fn with_archived_pieces(bucket: &Bucket) -> Service {
    let archived = Mutex::new(HashSet::<_>::from_iter(bucket.paths("pieces")));
    bucket.service(move |request| {
        let mut archived = archived.lock().unwrap();
        match request.method {
            Method::Get | Method::GetRange if archived.contains(&request.path) => Fate::Archived,
            Method::Put => {
                archived.remove(&request.path);
                Fate::Served
            }
            _ => Fate::Served,
        }
    })
}

#[test]
fn a_new_backup_does_without_archived_pieces() {
    let series = Series::new(2);
    let remote = with_archived_pieces(&series.bucket).remote();
    assert_mentions(&error_text(try_restored(&remote, None)), "InvalidObjectState");
    assert_mentions(&error_text(remote.prune(Retention::default())), "InvalidObjectState");

    remote.backup(&series.store.db).unwrap();
    assert_eq!(contents(&restored(&remote, None).db), series.states[1]);
    assert_eq!(remote.prune(Retention::default()).unwrap().backups.len(), 2);
}

#[test]
fn a_new_backup_does_without_an_archived_table_of_the_latest() {
    let series = Series::new(2);
    let table = series.table_of(1);
    let is_archived = Mutex::new(true);
    let service = series.bucket.service(move |request| {
        let mut is_archived = is_archived.lock().unwrap();
        if request.path != table {
            return Fate::Served;
        }
        *is_archived &= request.method != Method::Put;
        if *is_archived { Fate::Archived } else { Fate::Served }
    });
    service.remote().backup(&series.store.db).unwrap();
    assert_all_sound(&service.remote());
}
