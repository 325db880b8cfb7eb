//! Starts the `dot16` program in a folder of its own, and watches it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::Outcome;

/// No test waits longer than this for anything. It is far more than a loaded machine needs.
const DEADLINE: Duration = Duration::from_secs(120);

/// Waits until `probe` finds something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < DEADLINE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

pub fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

/// Whether the process exists and has not ended.
pub fn is_alive(pid: u32) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

/// An empty folder with one scenario in it, `test.toml`.
pub struct Sandbox {
    folder: TempDir,
    started: AtomicU32,
}

impl Sandbox {
    pub fn new(scenario: &str) -> Self {
        let sandbox = Self { folder: tempfile::tempdir().unwrap(), started: AtomicU32::new(0) };
        fs::write(sandbox.path("test.toml"), scenario).unwrap();
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// Starts `dot16` with arguments that are separated by spaces.
    pub fn start(&self, arguments: &str) -> Process {
        let number = self.started.fetch_add(1, Ordering::Relaxed);
        let [out, err] = ["out", "err"].map(|stream| self.path(format!("std{stream}-{number}")));
        let child = Command::new(env!("CARGO_BIN_EXE_dot16"))
            .args(arguments.split(' '))
            .current_dir(self.folder.path())
            .env_clear()
            .stdin(Stdio::null())
            .stdout(File::create(&out).unwrap())
            .stderr(File::create(&err).unwrap())
            .spawn();
        Process { child: child.unwrap(), out, err }
    }

    /// Runs `dot16` to its end, which must be with `status`.
    #[track_caller]
    pub fn expect(&self, status: i32, arguments: &str) -> Process {
        let mut process = self.start(arguments);
        process.expect(status);
        process
    }

    /// The results in the folder `out`, and apart from them the report's `host`.
    pub fn results(&self, out: &str) -> (Outcome, Value) {
        let mut report: Value = serde_json::from_str(&self.read(&format!("{out}/report.json"))).unwrap();
        let host = report["host"].take();
        let events = self.read(&format!("{out}/events.jsonl"));
        (
            Outcome {
                report,
                events: events.lines().map(|line| serde_json::from_str(line).unwrap()).collect(),
            },
            host,
        )
    }
}

/// A running `dot16`, which is killed if the test ends first.
pub struct Process {
    child: Child,
    out: PathBuf,
    err: PathBuf,
}

impl Process {
    pub fn stdout(&self) -> String {
        fs::read_to_string(&self.out).unwrap()
    }

    pub fn stderr(&self) -> String {
        fs::read_to_string(&self.err).unwrap()
    }

    pub fn signal(&self, which: Signal) {
        signal(self.child.id(), which);
    }

    /// Waits for `text` on its standard error, and returns the rest of that line.
    #[track_caller]
    pub fn says(&self, text: &str) -> String {
        eventually(text, || {
            let (alive, said) = (is_alive(self.child.id()), self.stderr());
            let rest = said.split_once(text).and_then(|(_, rest)| rest.split_once('\n'));
            assert!(alive || rest.is_some(), "it ended without saying \"{text}\":\n{said}");
            rest.map(|(rest, _)| rest.to_owned())
        })
    }

    /// Waits for its end, which must be with `status`.
    #[track_caller]
    pub fn expect(&mut self, status: i32) -> &Self {
        let ended = eventually("the process's end", || self.child.try_wait().unwrap());
        assert_eq!(ended.code(), Some(status), "{ended}\n{}{}", self.stdout(), self.stderr());
        self
    }

    /// The API of a run with `--listen`.
    pub fn api(&self) -> Api {
        Api(self.says("listening at http://").trim_end_matches('/').into())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// An HTTP server's address.
pub struct Api(pub String);

impl Api {
    /// Sends a request such as `GET /metrics`, and returns the answer's status and body.
    pub fn request(&self, line: &str, headers: &[&str], body: &str) -> (u16, String) {
        let own_host = format!("Host: {}", self.0);
        let host = (!headers.iter().any(|header| header.starts_with("Host:"))).then_some(own_host.as_str());
        let headers: String =
            headers.iter().copied().chain(host).map(|header| format!("{header}\r\n")).collect();
        let length = body.len();
        let request = format!(
            "{line} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        let (mut stream, mut answer) = (TcpStream::connect(&self.0).unwrap(), String::new());
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.into())
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> String {
        let (status, body) = self.request(&format!("GET {path}"), &[], "");
        assert_eq!(status, 200, "{body}");
        body
    }

    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(path)).unwrap()
    }

    /// Carries out an action, and returns the run's status.
    #[track_caller]
    pub fn act(&self, action: &str, keys: &str) -> Value {
        let (status, body) = self.request(&format!("POST /api/{action}"), &[], keys);
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    /// Steps a paused run until the report's value at a JSON pointer is `wanted`, for at most 3 emulated seconds.
    #[track_caller]
    pub fn step_until(&self, pointer: &str, wanted: impl Fn(&Value) -> bool) {
        let mut values = (0..60).map(|_| {
            self.act("step", r#"{"frames": 10}"#);
            self.json("/api/report").pointer(pointer).unwrap().clone()
        });
        assert!(values.any(|value| wanted(&value)), "{pointer} did not come right");
    }

    /// The process that runs each node.
    pub fn pids(&self) -> std::collections::BTreeMap<String, u32> {
        serde_json::from_value(self.json("/api/report")["host"]["processes"].take()).unwrap()
    }
}
