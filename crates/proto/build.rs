//! Generates both modules, with protox so that no `protoc` is needed: `v1` from the descriptors of
//! the first release, and `api` from the current protos.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;
use prost_types::FileDescriptorSet;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=v1.binpb");
    let frozen = FileDescriptorSet::decode(&*fs::read("v1.binpb")?)?;
    tonic_prost_build::configure().compile_fds(frozen)?;

    println!("cargo:rerun-if-changed=proto/liverank/v1");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true);
    compiler.open_file("liverank/v1/liverank.proto")?;
    let output = PathBuf::from(env::var("OUT_DIR")?).join("api");
    fs::create_dir_all(&output)?;
    fs::write(output.join("descriptors.binpb"), compiler.encode_file_descriptor_set())?;
    tonic_prost_build::configure()
        .out_dir(output)
        .type_attribute(".", "#[non_exhaustive]")
        // A new call would break every implementation of a server trait.
        .build_server(false)
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
