//! Finds the one graph in a zip or tar archive, by the names of its members. A name is never used
//! as a path.

use std::{
    fs::File,
    io::{self, Read, Seek},
};

use anyhow::{Context, Result, bail, ensure};
use zip::ZipArchive;

use super::input::Input;
use crate::reader::{
    text::meter::Meter,
    values::words::{is_in, words},
};

const MAX_MEMBERS: usize = 100_000;
/// The `tar` crate keeps long names and extended headers in memory, so the reader bounds them.
const MAX_TAR_HEADER_BYTES: u64 = 1 << 20;
const MAX_NAMES_SHOWN: usize = 10;

/// How much a member's name suggests that it holds the graph.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Likelihood {
    /// Such as a README.
    #[default]
    None,
    Possible,
    /// Such as `edges.csv`.
    Likely,
    /// It is named by `--member`, or as KONECT names its edges.
    Certain,
}

/// The members that are most likely the graph, of those seen so far.
pub(crate) struct Choice<'a> {
    /// The value of `--member`.
    wanted: Option<&'a str>,
    names: Vec<String>,
    best: Vec<usize>,
    likelihood: Likelihood,
}

impl<'a> Choice<'a> {
    pub(crate) fn new(wanted: Option<&'a str>) -> Self {
        Self { wanted, names: Vec::new(), best: Vec::new(), likelihood: Likelihood::None }
    }

    /// Returns whether this member is more likely the graph than any before it.
    pub(crate) fn consider(&mut self, name: &str) -> Result<bool> {
        ensure!(self.names.len() < MAX_MEMBERS, "it has more than {MAX_MEMBERS} members");
        let likelihood = self.likelihood_of(name);
        let is_better = likelihood > self.likelihood;
        if is_better {
            (self.best, self.likelihood) = (Vec::new(), likelihood);
        }
        if likelihood == self.likelihood {
            self.best.push(self.names.len());
        }
        self.names.push(name.chars().take(200).collect());
        Ok(is_better)
    }

    /// The name of the one member that holds the graph.
    pub(crate) fn decide(&self) -> Result<&str> {
        let mut shown: Vec<_> = self.best.iter().map(|&index| &self.names[index]).collect();
        shown.truncate(MAX_NAMES_SHOWN);
        match (self.likelihood, &self.best[..], self.wanted) {
            (_, [], _) => bail!("it is empty"),
            (Likelihood::None, _, Some(wanted)) => {
                bail!("--member: there is no {wanted:?}; it has {shown:?}")
            }
            (Likelihood::None, ..) => {
                bail!("none of {shown:?} looks like a graph; pass --member to read one")
            }
            (_, &[index], _) => Ok(&self.names[index]),
            _ => bail!("it is ambiguous which of {shown:?} has the graph; pass --member"),
        }
    }

    fn likelihood_of(&self, path: &str) -> Likelihood {
        let name = path.rsplit(['/', '\\']).next().unwrap_or(path);
        if let Some(wanted) = self.wanted {
            let is_wanted = [path, path.trim_start_matches("./"), name].contains(&wanted);
            return if is_wanted { Likelihood::Certain } else { Likelihood::None };
        }
        let has_word = |list| words(name).iter().any(|word| is_in(word, list));
        let name = name.to_lowercase();
        let starts = |words: &[&str]| words.iter().any(|word| name.starts_with(word));
        let ends = |words: &[&str]| words.iter().any(|word| name.ends_with(word));
        if starts(&[".", "readme", "license", "licence", "citing", "citation", "meta.", "ent."])
            || ends(&[".md", ".pdf", ".html", ".png", ".jpg", ".bib", "_success"])
        {
            Likelihood::None
        } else if name.starts_with("out.") && !ends(&[".csv", ".tsv", ".txt", ".json", ".jsonl"]) {
            Likelihood::Certain
        } else if has_word("edge edges edgelist link links follows")
            && !has_word("count counts types removed deleted")
            || ends(&[".graphml", ".gexf", ".gml", ".net", ".mtx"])
        {
            Likelihood::Likely
        } else {
            Likelihood::Possible
        }
    }
}

/// What is done with the chosen member, given its name.
type ReadMember<'a> = &'a mut dyn FnMut(&str, Input) -> Result<()>;

pub(super) fn read_zip(
    mut archive: ZipArchive<impl Read + Seek>,
    wanted: Option<&str>,
    read: ReadMember,
) -> Result<()> {
    let (mut choice, mut chosen) = (Choice::new(wanted), 0);
    for (index, name) in archive.file_names().enumerate() {
        let name = name?;
        if !name.ends_with('/') && choice.consider(&name)? {
            chosen = index;
        }
    }
    let name = choice.decide()?;
    let member =
        archive.by_index(chosen).with_context(|| format!("{name:?} cannot be unpacked"))?;
    read(name, Input::Stream(Box::new(member)))
}

/// A tar archive has no list of its members. One that is certain is read as it comes. Any other waits
/// in a temporary file until all the names are known.
pub(super) fn read_tar(input: Input, wanted: Option<&str>, read: ReadMember) -> Result<()> {
    let meter = Meter::new(MAX_TAR_HEADER_BYTES, "a header");
    let mut archive = tar::Archive::new(meter.wrap(input));
    let (mut choice, mut waiting) = (Choice::new(wanted), None::<File>);
    for member in archive.entries()? {
        let mut member = member.context("the tar archive is damaged")?;
        meter.pause();
        let name = String::from_utf8_lossy(&member.path_bytes()).into_owned();
        if member.header().entry_type().is_file() && choice.consider(&name)? {
            let content = Input::Stream(Box::new(&mut member));
            if choice.likelihood == Likelihood::Certain {
                waiting = None;
                read(&name, content)?;
            } else {
                waiting = Some(content.into_file()?);
            }
        }
        io::copy(&mut member, &mut io::sink()).context("the tar archive is damaged")?;
        meter.restart();
    }
    // A checksum of the compression around the archive comes at the very end.
    meter.pause();
    io::copy(&mut archive.into_inner(), &mut io::sink()).context("the tar archive is damaged")?;
    let name = choice.decide()?;
    waiting.map_or(Ok(()), |file| read(name, Input::File(file)))
}
