//! Generates the messages, clients and servers with protox, so that no `protoc` is needed.

use std::{env, error::Error, fs, path::PathBuf};

use prost_types::FileDescriptorSet;

const PUBLIC: &str = "liverank/v1/liverank.proto";
const INTERNAL: [&str; 2] =
    ["liverank/internal/v1/social.proto", "liverank/internal/v1/pagerank.proto"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto/liverank");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true).open_file(PUBLIC)?;
    let output = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(output.join("public.binpb"), compiler.encode_file_descriptor_set())?;
    fs::write(output.join("method.rs"), method_enum(&compiler.file_descriptor_set()))?;
    compiler.open_files(INTERNAL)?;
    fs::write(output.join("internal.binpb"), compiler.encode_file_descriptor_set())?;
    tonic_prost_build::configure()
        // Few users have these, and a page holds thousands of users.
        .boxed(".liverank.storage.v1.User.following_weightings")
        .boxed(".liverank.storage.v1.User.followers_weightings")
        .codec_path("crate::codec::Codec")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}

/// The source of an enum with a variant for each call of the services in `files`.
fn method_enum(files: &FileDescriptorSet) -> String {
    let (mut variants, mut arms) = (String::new(), String::new());
    for file in &files.file {
        for service in &file.service {
            for name in service.method.iter().map(|method| method.name()) {
                let path = format!("/{}.{}/{name}", file.package(), service.name());
                variants += &format!("#[doc = {path:?}] {name},");
                arms += &format!("{path:?} => Some(Self::{name}),");
            }
        }
    }
    format!(
        "/// A call of the public API.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Method {{ {variants} }}

        impl Method {{
            /// The call that a request's path names.
            pub fn from_path(path: &str) -> Option<Self> {{
                match path {{ {arms} _ => None }}
            }}
        }}"
    )
}
