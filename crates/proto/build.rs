//! Generates the module `v1` from the descriptors of the first release.

use std::{error::Error, fs};

use prost::Message;
use prost_types::FileDescriptorSet;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=v1.binpb");
    let frozen = FileDescriptorSet::decode(&*fs::read("v1.binpb")?)?;
    tonic_prost_build::configure().compile_fds(frozen)?;
    Ok(())
}
