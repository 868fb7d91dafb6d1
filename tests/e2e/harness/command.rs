//! Builds commands, runs them to their end, and captures their output.

use std::{
    io::Write,
    path::Path,
    process::{Command, ExitStatus, Stdio},
};

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_liverank");

/// The binary with space-separated `arguments`, and without inherited `LIVERANK_` variables.
pub(crate) fn liverank(arguments: &str) -> Command {
    release_of(Path::new(BINARY), arguments)
}

/// Like [`liverank`], for the binary of any release.
pub(crate) fn release_of(binary: &Path, arguments: &str) -> Command {
    let mut command = Command::new(binary);
    command.args(arguments.split_whitespace());
    for (name, _) in std::env::vars().filter(|variable| variable.0.starts_with("LIVERANK_")) {
        command.env_remove(name);
    }
    command
}

/// Runs a line of shell such as `ulimit -f 100`, and then the binary in the same process.
pub(crate) fn liverank_after_shell(shell: &str, arguments: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .args(["-c", &format!("{shell}; exec \"$0\" \"$@\""), BINARY])
        .args(arguments.split_whitespace());
    command
}

#[derive(Debug)]
pub(crate) struct CommandOutput {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl CommandOutput {
    /// Runs `command` to its end, with `input` on standard input.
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

pub(crate) fn run(arguments: &str) -> CommandOutput {
    CommandOutput::of(&mut liverank(arguments), b"")
}
