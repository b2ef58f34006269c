//! The commands, against a directory and against S3 servers that the tests start on loopback.
//!
//! The servers' tests are ignored unless asked for, and need `moto_server` and `rclone` on `PATH`.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use skipstone::Db;
use tempfile::{TempDir, tempdir};

use crate::support::stores::*;

const SECRET: &str = "the-secret-of-the-tests";

/// A directory with the store `db`, and where the commands send their requests.
struct Shell {
    db: Db,
    dir: TempDir,
    port: u16,
    secret: &'static str,
    server: Option<Child>,
    /// What `URL` stands for in a command line.
    url: String,
    /// What `WRITER` stands for: the flags of a command that writes to the URL.
    writer_flags: &'static str,
}

impl Shell {
    fn new() -> Self {
        let dir = tempdir().unwrap();
        let db = Db::open(dir.path().join("db")).unwrap();
        let printable: Vec<_> = noise(0, 9 << 20).iter().map(|byte| b'0' + byte % 64).collect();
        db.put("huge", printable).unwrap();
        db.put("ada", "1815").unwrap();
        write(&db, 0..1000, 0);

        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let url = "s3://bucket/users".into();
        Self { db, dir, port, secret: SECRET, server: None, url, writer_flags: "" }
    }

    /// One whose `URL` is its folder `backups`.
    fn with_file_url() -> Self {
        let mut shell = Self::new();
        shell.url = url::Url::from_file_path(shell.path("backups")).unwrap().into();
        shell
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn serve(&mut self, program: &str, arguments: &str) {
        let server = Command::new(program)
            .args(arguments.split(' '))
            .current_dir(&self.dir)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap_or_else(|cause| panic!("{program}: {cause}"));
        let server = self.server.insert(server);
        for _ in 0..1200 {
            assert_eq!(server.try_wait().unwrap(), None, "{program} has ended");
            if TcpStream::connect(("127.0.0.1", self.port)).is_ok() {
                return;
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        panic!("{program} does not listen");
    }

    fn create_bucket(&self) {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let headers = format!("Host: 127.0.0.1:{}\r\nContent-Length: 0", self.port);
        write!(stream, "PUT /bucket HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        let mut answer = [0; 12];
        stream.read_exact(&mut answer).unwrap();
        assert_eq!(&answer, b"HTTP/1.1 200");
    }

    /// With only this environment, the client has no cause to look for credentials elsewhere.
    fn command(&self, line: &str) -> Command {
        let line = line.replace("WRITER", self.writer_flags).replace("URL", &self.url);
        let mut command = Command::new(env!("CARGO_BIN_EXE_skipstone"));
        command.args(line.split_whitespace()).current_dir(&self.dir).env_clear().envs([
            ("AWS_ENDPOINT", &*format!("http://127.0.0.1:{}", self.port)),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", "tests"),
            ("AWS_SECRET_ACCESS_KEY", self.secret),
        ]);
        command
    }

    /// All that the command prints. It must exit with `status`.
    fn run(&self, line: &str, status: i32) -> String {
        let output = self.command(line).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert_eq!(output.status.code(), Some(status), "{line}: {text}");
        assert!(!text.contains(self.secret), "{text}");
        text
    }

    fn json(&self, line: &str, status: i32) -> Value {
        let text = self.run(&format!("{line} --json"), status);
        serde_json::Deserializer::from_str(&text).into_iter().next().unwrap().unwrap()
    }

    /// Every command in turn.
    fn tour(&self) {
        self.back_up_twice();
        self.read_in_place();
        self.restore_and_prune();
    }

    fn back_up_twice(&self) {
        assert_mentions(&self.run("get URL ada", 2), "no backups");
        assert_mentions(&self.run("backups URL --check", 2), "no backups");
        assert!(self.run("backup db URL WRITER", 0).starts_with("made backup 1"));

        self.db.put("ada", "1852").unwrap();
        assert!(number(&self.json("backup db URL WRITER", 0)["sent_bytes"]) < 5000);
        assert_eq!(self.run("backups URL", 0).lines().count(), 3);
        assert_eq!(self.run("backups URL --check --every-byte", 0).matches("  whole").count(), 2);
    }

    fn read_in_place(&self) {
        assert_eq!(self.run("get URL ada", 0), "1852\n");
        assert_eq!(self.run("get URL#1 ada", 0), "1815\n");
        self.run("get URL grace", 1);
        for line in ["scan URL --prefix key", "count URL", "export URL --format jsonl"] {
            assert!(self.run(line, 0) == self.run(&line.replace("URL", "db"), 0), "{line}");
        }
        assert_eq!(self.json("stats URL", 0)["table_entries"], 1003);
        self.run("explain URL ada", 0);
        assert!(self.run("verify URL", 0).starts_with("ok"));

        let absent_keys: String = (0..1000).map(|number| key(number) + "x\n").collect();
        std::fs::write(self.path("keys"), absent_keys + "key00000005\n").unwrap();
        let bench = self.json("bench --store URL --keys-from keys", 0);
        assert_eq!(bench["keys_found"], 1);
        assert!(number(&bench["requests"]) < 30);
        assert!(number(&bench["requests_avoided"]) > 970);
    }

    fn restore_and_prune(&self) {
        self.run("restore URL first --backup 1", 0);
        assert_eq!(self.run("get first ada", 0), "1815\n");

        let pruned = self.json("backups URL --keep-last 1 WRITER", 0);
        assert_eq!(pruned["removed"][0]["id"], 1);
        assert!(number(&pruned["freed_bytes"]) > 0);
        assert_mentions(&self.run("restore URL#1 gone", 2), "no backup 1");

        self.run("restore URL latest", 0);
        assert!(contents(&Db::open(self.path("latest")).unwrap()) == contents(&self.db));
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        if let Some(server) = &mut self.server {
            let _ = server.kill();
            let _ = server.wait();
        }
    }
}

fn number(field: &Value) -> u64 {
    field.as_u64().expect("the field should be a number")
}

#[test]
fn every_command_works_on_a_file_url() {
    Shell::with_file_url().tour();
}

#[test]
fn a_backup_can_be_copied_from_one_url_to_another() {
    let shell = Shell::with_file_url();
    shell.run("backup db URL", 0);
    shell.run("backup URL URL-copy", 0);
    assert_eq!(shell.run("get URL-copy ada", 0), "1815\n");
}

#[test]
fn a_check_names_the_damaged_backup_and_a_prune_spares_the_whole_one() {
    let shell = Shell::with_file_url();
    let pieces = || -> Vec<PathBuf> {
        shell.path("backups/pieces").read_dir().unwrap().map(|it| it.unwrap().path()).collect()
    };
    shell.run("backup db URL", 0);
    let of_first = pieces();
    shell.db.put("new", noise(1, 3000)).unwrap();
    shell.run("backup db URL", 0);
    let added = pieces().into_iter().filter(|piece| !of_first.contains(piece));
    let table = added.max_by_key(|piece| piece.metadata().unwrap().len()).unwrap();
    let table_name = table.file_name().unwrap().to_str().unwrap();

    // Only a look at every byte finds a change that keeps the size.
    std::fs::write(&table, vec![0; table.metadata().unwrap().len() as usize]).unwrap();
    assert_eq!(shell.json("backups URL --check", 0)["whole"], true);
    let text = shell.run("backups URL --check --every-byte", 1);
    assert_mentions(&text, table_name);
    assert!(text.lines().nth(1).unwrap().ends_with("whole"), "{text}");
    assert!(text.lines().nth(2).unwrap().ends_with("damaged"), "{text}");

    std::fs::remove_file(&table).unwrap();
    let checked = shell.json("backups URL --check", 1);
    assert_eq!(checked["whole"], false);
    assert_eq!(checked["backups"][0]["whole"], true);
    assert_eq!(checked["backups"][1]["whole"], false);
    assert_mentions(checked["backups"][1]["damage"][0].as_str().unwrap(), table_name);

    assert_mentions(&shell.run("backups URL --keep-last 1", 2), "backup 2 was to stay");
    shell.run("restore URL first --backup 1", 0);
    shell.run("backup db URL", 0);
    assert_eq!(shell.json("backups URL --keep-last 2 --check", 0)["removed"][0]["id"], 1);
}

#[test]
fn commands_that_write_to_a_store_refuse_a_url() {
    let shell = Shell::new();
    for line in [
        "put URL k v",
        "delete URL k",
        "flush URL",
        "compact URL",
        "import URL -",
        "checkpoint db URL",
        "repair db URL",
        "keyspaces URL --drop k",
        "restore URL URL",
    ] {
        assert_mentions(&shell.run(line, 2), "not a URL");
    }
    assert_eq!(shell.dir.path().read_dir().unwrap().map(Result::unwrap).count(), 1);
}

#[test]
#[ignore = "needs moto_server"]
fn a_server_that_honours_conditions_takes_several_writers() {
    let mut shell = Shell::new();
    shell.serve("moto_server", &format!("--host 127.0.0.1 --port {}", shell.port));
    shell.create_bucket();
    shell.tour();

    let backup = "backup db URL";
    let prune = "backups URL --keep-last 1";
    let start = |line| shell.command(line).stdout(Stdio::null()).spawn().unwrap();
    for mut writer in [backup, prune, backup, prune].map(start) {
        assert!(writer.wait().unwrap().success());
    }
    shell.run("verify URL", 0);
    assert_mentions(&shell.run("backups s3://missing/users", 2), "NoSuchBucket");
}

#[test]
#[ignore = "needs rclone"]
fn a_server_that_ignores_conditions_takes_only_a_single_writer() {
    let mut shell = Shell::new();
    std::fs::create_dir_all(shell.path("served/bucket")).unwrap();
    let flags = format!("--addr 127.0.0.1:{} --auth-key tests,{SECRET}", shell.port);
    shell.serve("rclone", &format!("serve s3 served --config rclone.conf {flags}"));

    assert_mentions(&shell.run("backup db URL", 2), "--single-writer");
    shell.writer_flags = "--single-writer";
    shell.tour();

    shell.secret = "a-mistyped-secret";
    assert_mentions(&shell.run("get URL ada", 2), "403");
}

/// Linux counts all that a process reads, and adds what its children have read once they end. So
/// this takes in the opening of the store, and what is read from the backups' directory.
#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "it needs Linux's count of the bytes read")]
fn a_second_backup_of_an_unchanged_store_reads_under_a_hundredth_of_it() {
    let dir = tempdir().unwrap();
    write_small_entries(&Db::open(dir.path().join("db")).unwrap());
    let url = url::Url::from_file_path(dir.path().join("backups")).unwrap();

    let share_read_by_backup = || {
        let script = r#""$0" backup db "$1" --json && cat /proc/$$/io && true"#;
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_skipstone"), url.as_str()]);
        let output = shell.current_dir(&dir).env_remove("LD_LIBRARY_PATH").output().unwrap();
        assert!(output.status.success(), "{output:?}");

        let text = String::from_utf8(output.stdout).unwrap();
        let (json, counts) = text.split_once("rchar:").unwrap();
        let sent: Value = serde_json::from_str(json).unwrap();
        let read_bytes: u64 = counts.split_whitespace().next().unwrap().parse().unwrap();
        let store_bytes = number(&sent["backup"]["bytes"]);
        println!("read {read_bytes} of {store_bytes} bytes");
        read_bytes as f64 / store_bytes as f64
    };
    assert!(share_read_by_backup() > 0.99);
    assert!(share_read_by_backup() < 0.01);
}
