//! Generates the messages, clients and servers with protox, so that no `protoc` is needed.

use std::{env, error::Error, fs, path::PathBuf};

const PUBLIC: &str = "liverank/v1/liverank.proto";
const INTERNAL: [&str; 2] =
    ["liverank/internal/v1/social.proto", "liverank/internal/v1/pagerank.proto"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto/liverank");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true).open_file(PUBLIC)?;
    let output = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(output.join("public.binpb"), compiler.encode_file_descriptor_set())?;
    compiler.open_files(INTERNAL)?;
    fs::write(output.join("internal.binpb"), compiler.encode_file_descriptor_set())?;
    tonic_prost_build::configure()
        .codec_path("crate::codec::Codec")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
