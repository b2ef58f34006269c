//! URLs, settings, and the quirks of S3 services and of directories.

use std::path::{Path, PathBuf};

use skipstone::Error;
use skipstone::remote::{Remote, Retention};
use tempfile::tempdir;

use crate::support::bucket::Bucket;
use crate::support::s3_server::{HttpResponse, S3Server};
use crate::support::service::Fate;
use crate::support::stores::*;

const NO_SETTINGS: [(&str, &str); 0] = [];

#[test]
fn a_bad_url_is_refused_without_repeating_its_secrets() {
    let urls =
        ["s3://me:hunter2@b/p", "s3://b/p?sig=hunter2", "s3://me:hunter2@", "ftp://b", "dir"];
    for url in urls {
        let error = Remote::from_url_with(url, NO_SETTINGS).unwrap_err();
        assert!(matches!(error, Error::InvalidInput { .. }));
        assert!(!error.to_string().contains("hunter2"), "{error}");
    }
}

#[test]
fn a_doubled_slash_is_named() {
    for url in ["s3://bucket//users", "s3://bucket/a//b", "file:///backups//users"] {
        assert_mentions(&error_text(Remote::from_url_with(url, NO_SETTINGS)), "two slashes");
    }
}

#[test]
fn a_setting_that_no_request_could_carry_is_named_and_not_repeated() {
    let server = S3Server::start(|_| None);
    for (name, value) in [
        ("AWS_ENDPOINT", "127.0.0.1:9"),
        ("AWS_ENDPOINT", "localhost:9"),
        ("AWS_ENDPOINT", ""),
        ("AWS_ENDPOINT", "http://127.0.0.1:9/a b"),
        ("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:9\n"),
        ("AWS_ACCESS_KEY_ID", "hunter2\r"),
        ("AWS_SECRET_ACCESS_KEY", "hunter2 "),
        ("AWS_SESSION_TOKEN", "hunter2\n"),
        ("AWS_SESSION_TOKEN", "hunter2\nmore"),
        ("AWS_REGION", "us east"),
    ] {
        let mut settings = server.settings();
        settings.push((name, value.into()));
        let text = error_text(Remote::from_url_with("s3://bucket/users", settings));
        assert_mentions(&text, name);
        assert!(!text.contains("hunter2"), "{text}");
    }
}

#[test]
fn a_key_in_the_place_of_its_file_is_not_repeated() {
    let json = r#"{"private_key": "hunter2-hunter2"}"#;
    for (name, value) in [
        ("GOOGLE_SERVICE_ACCOUNT", json),
        ("GOOGLE_APPLICATION_CREDENTIALS", json),
        ("GOOGLE_SERVICE_ACCOUNT_KEY", &format!("{json:?}")),
    ] {
        let text = error_text(Remote::from_url_with("gs://bucket/users", [(name, value)]));
        assert_mentions(&text, name);
        assert!(!text.contains("hunter2"), "{text}");
    }
    let encoded = [("GOOGLE_SERVICE_ACCOUNT", "eyJhunter2fQ==")];
    let text = error_text(Remote::from_url_with("gs://bucket/users", encoded));
    assert!(!text.contains("hunter2"), "{text}");
}

#[test]
fn a_service_that_ignores_conditions_needs_the_promise_of_a_single_writer() {
    let db = &small_store().db;
    let bucket = Bucket::default();
    let remote = bucket.service(|_| Fate::ConditionIgnored).remote();
    assert!(matches!(remote.backup(db), Err(Error::NoConditionalPuts { .. })));
    assert_eq!(bucket.objects("pieces"), []);

    remote.clone().single_writer(true).backup(db).unwrap();
    assert!(matches!(remote.prune(Retention::default()), Err(Error::NoConditionalPuts { .. })));
    assert_eq!(published(&remote, None), contents(db));
}

#[test]
fn a_service_that_refuses_conditions_needs_that_promise_too() {
    let db = &small_store().db;
    let server = S3Server::start(|request| {
        request.is_conditional().then(|| HttpResponse::error(501, "NotImplemented"))
    });
    let error = server.remote().backup(db).unwrap_err();
    assert!(matches!(error, Error::NoConditionalPuts { .. }), "{error}");

    server.remote().single_writer(true).backup(db).unwrap();
    assert_eq!(published(&server.remote(), None), contents(db));
}

#[test]
fn a_prune_needs_no_bulk_delete() {
    let db = &small_store().db;
    let server = S3Server::start(|_| None);
    let remote = server.remote();
    remote.backup(db).unwrap();
    db.put("key", "value").unwrap();
    remote.backup(db).unwrap();

    assert!(remote.prune(Retention::default()).unwrap().bytes > 0);
    assert_eq!(remote.prune(Retention::default()).unwrap().bytes, 0);
    assert_eq!(published(&remote, None), contents(db));
}

#[test]
fn a_conflict_that_passes_is_retried() {
    let db = &small_store().db;
    for code in ["OperationAborted", "ConditionalRequestConflict", "SomethingElse"] {
        let mut seen = std::collections::HashSet::new();
        let server = S3Server::start(move |request| {
            let is_first_put = request.method == "PUT" && seen.insert(request.target.clone());
            is_first_put.then(|| HttpResponse::error(409, code))
        });
        assert_eq!(server.remote().backup(db).unwrap().backup.id, 1);
        assert_eq!(published(&server.remote(), None), contents(db));
    }
}

#[test]
fn a_conflict_that_passes_is_not_taken_for_an_honoured_condition() {
    let mut puts = 0;
    let server = S3Server::start(move |request| {
        request.drop_condition();
        puts += usize::from(request.method == "PUT");
        (puts == 1).then(|| HttpResponse::error(409, "OperationAborted"))
    });
    let store = small_store();
    assert!(matches!(server.remote().backup(&store.db), Err(Error::NoConditionalPuts { .. })));
}

fn in_directory(path: &Path) -> Remote {
    Remote::from_url(url::Url::from_file_path(path).unwrap()).unwrap().retries(1)
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

#[test]
fn a_file_url_works_from_inside_an_async_program() {
    let db = &small_store().db;
    let parent = tempdir().unwrap();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let remote = in_directory(&parent.path().join("a b"));
        assert_eq!(remote.backups().unwrap(), []);
        remote.backup(db).unwrap();
        assert_eq!(published(&remote, None), contents(db));
    });
    assert!(parent.path().join("a b/catalog").is_dir());
}

#[cfg(unix)]
#[test]
fn a_catalog_that_cannot_be_looked_at_is_not_taken_for_absent() {
    let db = &small_store().db;
    let place = tempdir().unwrap();
    let remote = in_directory(place.path());
    remote.backup(db).unwrap();
    let older = files_in(&place.path().join("catalog"));
    db.put("newer", "value").unwrap();
    remote.backup(db).unwrap();

    // A link to itself is a name whose `stat` fails.
    for catalog in &files_in(&place.path().join("catalog"))[older.len()..] {
        std::fs::remove_file(catalog).unwrap();
        std::os::unix::fs::symlink(catalog, catalog).unwrap();
    }
    assert!(matches!(try_restored(&remote, None), Err(Error::Io { .. })));
    assert!(matches!(remote.backups(), Err(Error::Io { .. })));
}

#[test]
fn a_prune_removes_the_unfinished_files_of_a_killed_backup_and_no_others() {
    let db = &small_store().db;
    let place = tempdir().unwrap();
    let remote = in_directory(place.path());
    remote.backup(db).unwrap();

    let piece = format!("pieces/{}-0#1", "a".repeat(64));
    let unfinished = [&piece, "catalog/00000000000000000009#2", "probe#1"];
    let foreign = ["pieces/notes#1", "catalog/notes#1", "notes#1", "probe#x"];
    for name in unfinished.iter().chain(&foreign) {
        std::fs::write(place.path().join(name), "12345").unwrap();
    }

    assert_eq!(remote.prune(Retention::default()).unwrap().bytes, 15);
    assert!(unfinished.iter().all(|name| !place.path().join(name).exists()));
    assert!(foreign.iter().all(|name| place.path().join(name).exists()));
    assert_eq!(published(&remote, None), contents(db));
}
