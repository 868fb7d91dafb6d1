//! The real `docker-compose.yml` and Dockerfiles, on base images that are made here from BusyBox.
//! Their `cargo` is a script that copies the binary under test.

use std::{fs, path::Path, process::Command};

use crate::harness::*;

const BASE_IMAGE: &str = r#"FROM scratch
COPY . /
RUN ["/bin/busybox", "--install", "-s", "/bin"]
RUN mkdir -m 1777 /tmp && chmod +x /bin/cargo
"#;
/// It also leaves CA certificates, which only the real build image has.
const FAKE_CARGO: &str = r#"#!/bin/sh -e
test -f "$4/Cargo.toml" -a -d crates/proto/proto/liverank
mkdir -p "$6/bin" /etc/ssl/certs
cp /built "$6/bin/liverank"
echo authorities >/etc/ssl/certs/ca-certificates.crt
"#;

/// One compose project and its images, all removed when it is dropped.
struct Project {
    name: String,
    compose: &'static [&'static str],
    port: u32,
}

fn output(program: &[&str], arguments: &str) -> CommandOutput {
    CommandOutput::of(Command::new(program[0]).args(&program[1..]).args(arguments.split(' ')), b"")
}

impl Project {
    fn compose(&self, arguments: &str) -> CommandOutput {
        let mut command = Command::new(self.compose[0]);
        command
            .args(&self.compose[1..])
            .args(["--project-name", &self.name])
            .args(arguments.split(' '))
            .current_dir(repository_root());
        command.envs(
            ["NATS", "BUILD", "RUNTIME"].map(|kind| (format!("LIVERANK_{kind}_IMAGE"), &self.name)),
        );
        CommandOutput::of(
            command.env("LIVERANK_PORT", self.port.to_string()).env_remove("LIVERANK_WRITE_TOKEN"),
            b"",
        )
    }

    fn inspect(&self, template: &str) -> Vec<String> {
        let containers = self.compose("ps -q").success().trim().replace('\n', " ");
        output(&["docker", "inspect", "--format", template], &containers)
            .success()
            .lines()
            .map(str::to_owned)
            .collect()
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.compose("logs --tail 8").stdout);
        }
        self.compose("down --volumes --rmi local --timeout 1");
        output(&["docker", "rmi"], &self.name);
    }
}

fn make_base_image(tag: &str, busybox: &Path, nats: &Path) {
    let folder = tempfile::tempdir().unwrap();
    let libraries = output(&["ldd"], BINARY).success();
    let libraries = libraries
        .split_whitespace()
        .filter(|word| word.starts_with('/'))
        .map(|path| (Path::new(path), &path[1..]));
    for (source, place) in libraries.chain([
        (busybox, "bin/busybox"),
        (nats, "bin/nats-server"),
        (Path::new(BINARY), "built"),
    ]) {
        fs::create_dir_all(folder.path().join(place).parent().unwrap()).unwrap();
        fs::copy(source, folder.path().join(place)).unwrap();
    }
    fs::write(folder.path().join("bin/cargo"), FAKE_CARGO).unwrap();
    fs::write(folder.path().join("Dockerfile"), BASE_IMAGE).unwrap();
    output(&["docker", "build", "--tag", tag], folder.path().to_str().unwrap()).success();
}

#[tokio::test]
async fn compose_starts_a_healthy_cluster_that_keeps_its_data() {
    let works = |program: &[&str], argument| {
        Command::new(program[0])
            .args(&program[1..])
            .arg(argument)
            .output()
            .is_ok_and(|output| output.status.success())
    };
    let composes: [&[&str]; 2] = [&["docker", "compose"], &["docker-compose"]];
    let compose = composes
        .into_iter()
        .find(|compose| works(&["docker"], "info") && works(compose, "version"));
    let Some(compose) = compose.or_else(|| skip("Docker with Compose")) else { return };
    let (Some(busybox), Some(nats)) = (find_tool("busybox"), find_tool("nats-server")) else {
        return;
    };
    let project = Project {
        name: format!("liverank-test-{}", std::process::id()),
        compose,
        port: free_ports(1),
    };
    make_base_image(&project.name, &busybox, &nats);

    let api = Api::at(&format!("127.0.0.1:{}", project.port));
    project.compose("up --detach").success();
    let is_healthy =
        async || (project.inspect("{{.State.Health.Status}}") == ["healthy"; 8]).then_some(());
    eventually("every container is healthy", is_healthy).await;
    assert_eq!(project.inspect("{{.Config.User}}"), ["10001:10001"; 8]);
    let published = project.inspect(
        "{{range .HostConfig.PortBindings}}{{range .}}{{.HostIp}}:{{.HostPort}}{{end}}{{end}}",
    );
    assert_eq!(published.concat(), api.address);
    let jetstream = project
        .compose("exec -T nats-0 wget -q -O - http://127.0.0.1:8222/jsz?streams=true&config=true")
        .json();
    assert_eq!(jetstream["config"]["sync_always"], true);
    assert_eq!(jetstream["account_details"][0]["stream_detail"][0]["config"]["num_replicas"], 3);

    let certificates = project.compose("exec -T query cat /etc/ssl/certs/ca-certificates.crt");
    assert_eq!(certificates.success().trim(), "authorities");
    let from_outside = project.compose("exec -T query wget -q -O - http://nats-0:8222/jsz");
    assert_contains(&from_outside.failure(), "refused");
    let without_token = "exec -T query env -u LIVERANK_NATS_TOKEN_FILE -u LIVERANK_METRICS_LISTEN liverank query --listen 127.0.0.1:0";
    assert_contains(&project.compose(without_token).failure(), "NATS refuses the credentials");

    api.run(&format!("import {}", repository_root().join("tests/fixtures/small.csv").display()))
        .success();
    let before = api.edges().await;
    assert_eq!((before.len(), api.replica_status().await.replicas.len()), (31, 4));
    project.compose("down").success();
    project.compose("up --detach").success();
    api.run("health --wait 3m").success();
    let api = Api::at(&api.address);
    assert_eq!(
        (api.edges().await, recommended_users(&api.recommend(request_for("ada")).await)[0]),
        (before, "elif")
    );
}
