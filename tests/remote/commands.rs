//! The commands, against a directory and against S3 servers that the tests start on loopback.
//!
//! The servers' tests are ignored unless asked for, and need `moto_server` and `rclone` on `PATH`.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use super::*;

const SECRET: &str = "the-secret-of-the-tests";

/// A directory with the store `db`, and where the commands send their requests.
struct Shell {
    dir: TempDir,
    db: Db,
    port: u16,
    secret: &'static str,
    server: Option<Child>,
}

impl Shell {
    fn new() -> Self {
        let dir = tempdir().unwrap();
        let db = Db::open(dir.path().join("db")).unwrap();
        db.put("huge", noise(0, 9 << 20).iter().map(|byte| b'0' + byte % 64).collect::<Vec<_>>())
            .unwrap();
        db.put("ada", "1815").unwrap();
        write(&db, 0..1000, 0);
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        Self { dir, db, port, secret: SECRET, server: None }
    }

    fn serve(&mut self, program: &str, arguments: &str) {
        let mut command = Command::new(program);
        command.args(arguments.split(' ')).current_dir(&self.dir);
        let server = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let server =
            self.server.insert(server.unwrap_or_else(|cause| panic!("{program}: {cause}")));
        for _ in 0..1200 {
            assert_eq!(server.try_wait().unwrap(), None, "{program} has ended");
            if TcpStream::connect(("127.0.0.1", self.port)).is_ok() {
                return;
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        panic!("{program} does not listen");
    }

    /// With only this environment, the client has no cause to look for credentials elsewhere.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_skipstone"));
        command.args(line.split(' ')).current_dir(&self.dir).env_clear().envs([
            ("AWS_ENDPOINT", &*format!("http://127.0.0.1:{}", self.port)),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", "tests"),
            ("AWS_SECRET_ACCESS_KEY", self.secret),
        ]);
        command
    }

    /// All that the command prints.
    fn run(&self, line: &str, status: i32) -> String {
        let output = self.command(line).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert_eq!(output.status.code(), Some(status), "{line}: {text}");
        assert!(!text.contains(self.secret), "{text}");
        text
    }

    fn json(&self, line: &str) -> Value {
        let text = self.run(&format!("{line} --json"), 0);
        serde_json::Deserializer::from_str(&text).into_iter().next().unwrap().unwrap()
    }

    /// Every command in turn. `flag` goes to those that write.
    fn tour(&self, url: &str, flag: &str) {
        assert!(self.run(&format!("get {url} ada"), 2).contains("no backups"));
        assert!(self.run(&format!("backup db {url}{flag}"), 0).starts_with("made backup 1"));
        self.db.put("ada", "1852").unwrap();
        assert!(
            self.json(&format!("backup db {url}{flag}"))["sent_bytes"].as_u64().unwrap() < 5000
        );
        assert_eq!(self.run(&format!("backups {url}"), 0).lines().count(), 3);

        assert_eq!(self.run(&format!("get {url} ada"), 0), "1852\n");
        assert_eq!(self.run(&format!("get {url}#1 ada"), 0), "1815\n");
        self.run(&format!("get {url} grace"), 1);
        for line in ["scan @ --prefix key", "count @", "export @ --format jsonl"] {
            assert_eq!(self.run(&line.replace('@', url), 0), self.run(&line.replace('@', "db"), 0));
        }
        assert_eq!(self.json(&format!("stats {url}"))["table_entries"], 1003);
        self.run(&format!("explain {url} ada"), 0);
        assert!(self.run(&format!("verify {url}"), 0).starts_with("ok"));
        let keys: String = (0..1000).map(|number| key(number) + "x\n").collect();
        std::fs::write(self.dir.path().join("keys"), keys + "key00000005\n").unwrap();
        let bench = self.json(&format!("bench --store {url} --keys-from keys"));
        assert_eq!(bench["keys_found"], 1);
        assert!(
            bench["requests"].as_u64() < Some(30) && bench["requests_avoided"].as_u64() > Some(970)
        );

        self.run(&format!("restore {url} first --backup 1"), 0);
        assert_eq!(self.run("get first ada", 0), "1815\n");
        let pruned = self.json(&format!("backups {url} --keep-last 1{flag}"));
        assert!(pruned["removed"][0]["id"] == 1 && pruned["freed_bytes"].as_u64() > Some(0));
        assert!(self.run(&format!("restore {url}#1 gone"), 2).contains("no backup 1"));
        self.run(&format!("restore {url} latest"), 0);
        assert!(contents(&Db::open(self.dir.path().join("latest")).unwrap()) == contents(&self.db));
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        if let Some(server) = &mut self.server {
            let _ = server.kill().and_then(|()| server.wait());
        }
    }
}

#[test]
fn every_command_works_on_a_file_url() {
    let shell = Shell::new();
    shell.tour(url::Url::from_file_path(shell.dir.path().join("backups")).unwrap().as_str(), "");
}

#[test]
fn commands_that_write_to_a_store_refuse_a_url() {
    let shell = Shell::new();
    let lines =
        ["put @ k v", "delete @ k", "flush @", "compact @", "import @ -", "checkpoint db @"];
    for line in lines.into_iter().chain(["repair db @", "keyspaces @ --drop k", "restore @ @"]) {
        assert!(shell.run(&line.replace('@', "s3://bucket/db"), 2).contains("not a URL"), "{line}");
    }
    assert_eq!(shell.dir.path().read_dir().unwrap().count(), 1);
}

#[test]
#[ignore = "needs moto_server"]
fn a_server_that_honours_conditions_takes_several_writers() {
    let mut shell = Shell::new();
    shell.serve("moto_server", &format!("--host 127.0.0.1 --port {}", shell.port));
    let (mut stream, mut answer) =
        (TcpStream::connect(("127.0.0.1", shell.port)).unwrap(), [0; 12]);
    let head = format!("Host: 127.0.0.1:{}\r\nContent-Length: 0", shell.port);
    write!(stream, "PUT /bucket HTTP/1.1\r\n{head}\r\n\r\n").unwrap();
    stream.read_exact(&mut answer).unwrap();
    assert_eq!(&answer, b"HTTP/1.1 200");

    shell.tour("s3://bucket/users", "");
    let lines = ["backup db s3://bucket/users", "backups s3://bucket/users --keep-last 1"];
    let start = |line| shell.command(line).stdout(Stdio::null()).spawn().unwrap();
    for mut writer in [lines[0], lines[1], lines[0], lines[1]].map(start) {
        assert!(writer.wait().unwrap().success());
    }
    shell.run("verify s3://bucket/users", 0);
    assert!(shell.run("backups s3://missing/users", 2).contains("NoSuchBucket"));
}

#[test]
#[ignore = "needs rclone"]
fn a_server_that_ignores_conditions_takes_only_a_single_writer() {
    let mut shell = Shell::new();
    std::fs::create_dir_all(shell.dir.path().join("served/bucket")).unwrap();
    let flags = format!("--addr 127.0.0.1:{} --auth-key tests,{SECRET}", shell.port);
    shell.serve("rclone", &format!("serve s3 served --config rclone.conf {flags}"));

    assert!(shell.run("backup db s3://bucket/users", 2).contains("--single-writer"));
    shell.tour("s3://bucket/users", " --single-writer");
    shell.secret = "a-mistyped-secret";
    assert!(shell.run("get s3://bucket/users ada", 2).contains("403"));
}
