//! Compression and archives.

use std::io::{Cursor, Write};

use super::{assert_reads, assert_refuses, read};

pub(super) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

pub(super) fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

pub(super) fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub(super) fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn the_one_graph_in_an_archive_is_found_by_its_name() {
    for pack in [zip, tar] {
        let konect = [
            ("g/README.g", &b"About it"[..]),
            ("g/out.g", b"% asym\n1 2\n"),
            ("g/meta.g", b"name: g"),
        ];
        assert_reads(bzip2(&pack(&konect)), "", "+1>2");
        let snap = [
            ("users.csv", &b"id,name"[..]),
            ("edges.csv.gz", &gzip(b"1,2")),
            ("__MACOSX/._edges.csv", b"\0"),
        ];
        assert_reads(pack(&snap), "", "+1>2");
        assert_refuses(pack(&[("graph.csv", b"1,2"), ("unfollows.csv", b"1,2")]), "", "--member");
        let two = pack(&[("a.csv", b"1,2"), ("in/b.csv", b"3,4")]);
        assert_refuses(&two, "", "which of [\"a.csv\", \"in/b.csv\"] has the graph; pass --member");
        assert_reads(&two, "--member b.csv", "+3>4");
        assert_refuses(&two, "--member c.csv", "there is no \"c.csv\"");
    }
    let summary = read(gzip(&tar(&[("g.txt", b"1 2")])), "").unwrap().1.to_string();
    assert!(summary.contains("(\"g.txt\" in a tar archive, gzip)"), "{summary}");
}

#[test]
fn a_cut_or_deeply_packed_file_is_refused() {
    let rows: String = (0..5000).map(|user| format!("{user} {}\n", user * 7)).collect();
    let members = [("g.txt", rows.as_bytes())];
    for file in [bzip2(rows.as_bytes()), zip(&members), tar(&members), gzip(&tar(&members))] {
        assert_eq!(read(&file, "").unwrap().0.len(), 5000);
        assert!(read(&file[..file.len() / 2], "").is_err());
    }
    assert_refuses(
        (0..5).fold(b"1 2".to_vec(), |inner, _| zip(&[("g", &inner)])),
        "",
        "more than 4 times",
    );
    assert_refuses(b"PAR1\x15\0\0\0\0\0\0\0PAR1", "", "Parquet file cannot be read");
}
