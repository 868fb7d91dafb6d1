//! Child processes: servers that run until they are dropped, and commands that run to their end.

use std::{
    fs,
    io::Write,
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::atomic::{AtomicU32, Ordering},
};

use tempfile::{NamedTempFile, TempDir};

use super::{Api, eventually};

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_liverank");

/// The first of `count` free ports in a row, below those that the system hands out by itself.
pub(crate) fn free_ports(count: u32) -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let next = || {
        12_000
            + (std::process::id() % 18 * 1000 + NEXT.fetch_add(count, Ordering::Relaxed)) % 18_000
    };
    let is_free = |port| TcpListener::bind(format!("127.0.0.1:{port}")).is_ok();
    std::iter::repeat_with(next).find(|&first| (first..first + count).all(is_free)).unwrap()
}

pub(crate) fn free_address() -> String {
    format!("127.0.0.1:{}", free_ports(1))
}

/// The binary with `arguments`, which spaces separate.
pub(crate) fn liverank(arguments: &str) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments.split_whitespace());
    for (name, _) in std::env::vars().filter(|variable| variable.0.starts_with("LIVERANK_")) {
        command.env_remove(name);
    }
    command
}

/// The same, after a line of shell such as `ulimit -f 100`.
pub(crate) fn liverank_after(shell: &str, arguments: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .args(["-c", &format!("{shell}; exec \"$0\" \"$@\""), BINARY])
        .args(arguments.split_whitespace());
    command
}

#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Outcome {
    pub(crate) fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status, stdout, stderr }
    }

    /// Standard output, of a command that must succeed.
    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert!(self.status.success(), "{self:?}");
        self.stdout
    }

    /// Standard error, of a command that must fail without a panic.
    #[track_caller]
    pub(crate) fn failure(self) -> String {
        assert!(
            matches!(self.status.code(), Some(1 | 2)) && !self.stderr.contains("panicked"),
            "{self:?}"
        );
        self.stderr
    }

    #[track_caller]
    pub(crate) fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.success()).unwrap()
    }
}

pub(crate) fn run(arguments: &str) -> Outcome {
    Outcome::of(&mut liverank(arguments), b"")
}

pub(crate) struct Process {
    command: Command,
    child: Child,
    log: NamedTempFile,
    has_children: bool,
    pub(crate) address: String,
}

impl Process {
    pub(crate) fn spawn(mut command: Command, address: &str) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = || fs::OpenOptions::new().append(true).open(log.path()).unwrap();
        let child = command.stdin(Stdio::null()).stdout(output()).stderr(output()).spawn().unwrap();
        Self { command, child, log, has_children: false, address: address.to_owned() }
    }

    /// A role of liverank, on a free address.
    pub(crate) fn listen(mut command: Command) -> Self {
        let address = free_address();
        command.args(["--listen", &address]);
        Self::spawn(command, &address)
    }

    /// For a script, which must get the chance to end its own children.
    pub(crate) fn ended_by_sigterm(mut self) -> Self {
        self.has_children = true;
        self
    }

    pub(crate) fn api(&self) -> Api {
        Api::at(&self.address)
    }

    pub(crate) async fn ready(&mut self) -> Api {
        let api = self.api();
        let is_ready = async || {
            assert_eq!(self.child.try_wait().unwrap(), None, "the server has ended");
            api.is_serving().await.then_some(())
        };
        eventually("the server is ready", is_ready).await;
        api
    }

    /// `kill -9`.
    pub(crate) fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    pub(crate) fn restart(&mut self) {
        self.kill();
        self.child = self.command.spawn().unwrap();
    }

    pub(crate) fn signal(&mut self, name: &str) {
        assert_eq!(self.child.try_wait().unwrap(), None, "the process has ended");
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub(crate) async fn exit(&mut self) -> ExitStatus {
        eventually("the process ends", async || self.child.try_wait().unwrap()).await
    }

    /// The log of a process that must end with an error.
    pub(crate) async fn refusal(&mut self) -> String {
        assert_eq!(self.exit().await.code(), Some(1));
        self.log()
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    pub(crate) async fn logs(&self, part: &str) {
        eventually(part, async || self.log().contains(part).then_some(())).await;
    }

    pub(crate) fn resident_kibibytes(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.has_children && self.child.try_wait().unwrap().is_none() {
            self.signal("TERM");
            self.child.wait().unwrap();
        }
        self.kill();
        let log = self.log();
        if std::thread::panicking() {
            let tail: Vec<_> = log.lines().rev().take(15).collect();
            eprintln!("--- {:?}", self.command.get_args().take(3).collect::<Vec<_>>());
            tail.iter().rev().for_each(|line| eprintln!("{line}"));
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}

/// `liverank serve` on a folder of its own.
pub(crate) struct Serve {
    pub(crate) process: Process,
    pub(crate) api: Api,
    folder: TempDir,
}

impl Serve {
    pub(crate) async fn start(flags: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let mut process = Process::listen(serve_in(folder.path(), flags));
        Self { api: process.ready().await, process, folder }
    }

    pub(crate) async fn restart(&mut self) {
        self.process.restart();
        self.api = self.process.ready().await;
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

pub(crate) fn serve_in(folder: &Path, flags: &str) -> Command {
    liverank(&format!("serve --seed 1 --data-dir {} {flags}", folder.display()))
}
