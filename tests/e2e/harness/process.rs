//! Servers as child processes. Dropping one kills it, and fails the test if its log shows a panic.

use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
};

use tempfile::{NamedTempFile, TempDir};

use super::{api::Api, checks::eventually, command::liverank, ports::free_address};

pub(crate) struct Process {
    command: Command,
    child: Child,
    log: NamedTempFile,
    stops_with_sigterm: bool,
    pub(crate) address: String,
}

impl Process {
    pub(crate) fn spawn(mut command: Command, address: &str) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = || fs::OpenOptions::new().append(true).open(log.path()).unwrap();
        let child = command.stdin(Stdio::null()).stdout(output()).stderr(output()).spawn().unwrap();
        Self { command, child, log, stops_with_sigterm: false, address: address.to_owned() }
    }

    /// Starts a role of liverank on a free address.
    pub(crate) fn listen(mut command: Command) -> Self {
        let address = free_address();
        command.args(["--listen", &address]);
        Self::spawn(command, &address)
    }

    /// On drop, sends SIGTERM first, so that a script can end its own children.
    pub(crate) fn ended_by_sigterm(mut self) -> Self {
        self.stops_with_sigterm = true;
        self
    }

    pub(crate) fn api(&self) -> Api {
        Api::at(&self.address)
    }

    /// Waits until the health check says that it is serving, and returns a client.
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

    /// SIGTERM, after which it must exit with 0.
    pub(crate) async fn stop(&mut self) {
        self.signal("TERM");
        assert!(self.wait_for_exit().await.success());
    }

    pub(crate) fn restart(&mut self) {
        self.kill();
        self.child = self.command.spawn().unwrap();
    }

    /// The variables stay set for later restarts.
    pub(crate) fn restart_with_env(
        &mut self,
        variables: impl IntoIterator<Item = (&'static str, impl AsRef<OsStr>)>,
    ) {
        self.command.envs(variables);
        self.restart();
    }

    pub(crate) fn signal(&mut self, name: &str) {
        assert_eq!(self.child.try_wait().unwrap(), None, "the process has ended");
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub(crate) async fn wait_for_exit(&mut self) -> ExitStatus {
        eventually("the process ends", async || self.child.try_wait().unwrap()).await
    }

    /// Waits for the process to exit with status 1, and returns its log.
    pub(crate) async fn wait_for_failure(&mut self) -> String {
        assert_eq!(self.wait_for_exit().await.code(), Some(1));
        self.log()
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    pub(crate) async fn wait_for_log(&self, part: &str) {
        eventually(part, async || self.log().contains(part).then_some(())).await;
    }

    pub(crate) fn resident_kibibytes(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.stops_with_sigterm && self.child.try_wait().unwrap().is_none() {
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
