//! A table with rules, as psql, mysql, sqlite3, DuckDB, Spark and Markdown print one. Its columns are
//! parted by bars, or else stand above and below the dashes of the rule.

use std::iter;

use anyhow::{Context, Result, ensure};
use unicode_width::UnicodeWidthChar;

use crate::reader::{
    events::row::RowSink,
    options::ReadOptions,
    rows::table_rows::TableRows,
    table::{
        cells::{Cell, CellKind, Record, is_digits, take_sample},
        header::{self, MAX_TITLE_ROWS},
    },
    text::lines::{Line, Lines},
    values::words::is_in,
};

const BARS: [char; 3] = ['|', '│', '┆'];
const DASHES: [char; 4] = ['-', '=', '─', '═'];
/// DuckDB and Polars print these below the names.
const TYPES: &str = "--- varchar int16 int32 int64 int128 uint32 uint64 double float boolean date timestamp \
    uuid str i32 i64 u32 u64 f32 f64 bool";

/// Whether it is a rule over at least two columns.
fn is_rule(line: &str) -> bool {
    let is_joint = |c: char| " +|:".contains(c) || ('\u{2500}'..='\u{257F}').contains(&c);
    let strokes = line.split(|c| !DASHES.contains(&c)).filter(|stroke| !stroke.is_empty());
    line.chars().all(|c| DASHES.contains(&c) || is_joint(c))
        && strokes.clone().count() > 1
        && strokes.map(|stroke| stroke.chars().count()).sum::<usize>() > 4
}

fn is_border(line: &str) -> bool {
    is_rule(line) || line.trim().chars().all(|c| ('\u{2500}'..='\u{257F}').contains(&c))
}

/// Such as `(3 rows)` or `3 rows in set (0.00 sec)`.
pub(super) fn is_row_count(line: &str) -> bool {
    let line = line.trim_matches(|c: char| c == ' ' || BARS.contains(&c));
    let mut words = line.trim_start_matches('(').split([' ', ')']);
    words.next().is_some_and(is_digits)
        && words.next().is_some_and(|word| matches!(word, "row" | "rows"))
        && (line.starts_with('(') && line.ends_with(')')
            || words
                .find(|word| !word.is_empty())
                .is_none_or(|word| is_in(word, "in selected.") || is_digits(word)))
        && !line.contains(BARS)
}

/// Whether `lines`, of which none is blank, start such a table.
pub(super) fn has_rules(lines: &[&str]) -> bool {
    let Some(rule) = lines.iter().take(MAX_TITLE_ROWS + 2).position(|line| is_rule(line)) else {
        return false;
    };
    match lines.iter().position(|line| line.contains(BARS)) {
        Some(first_row) if first_row.abs_diff(rule) == 1 => true,
        _ => rule == 1 && lines[rule].contains(' ') && !lines[rule].contains(['+', '|']),
    }
}

enum Columns {
    /// With or without a bar at both edges.
    Bars { is_boxed: bool, count: usize },
    /// The screen column at which each starts.
    Aligned(Vec<usize>),
}

pub(super) fn read(lines: &mut Lines, options: &ReadOptions, sink: &mut dyn RowSink) -> Result<()> {
    let mut head = lines.sample(|_| false);
    head.retain(|line| !line.is_blank() && !line.is_comment());
    let rule =
        head.iter().position(|line| is_rule(&line.text)).context("the table's rule is missing")?;
    let first_with_bars =
        head.iter().position(|line| line.text.contains(BARS)).filter(|row| row.abs_diff(rule) == 1);
    let first = first_with_bars.unwrap_or(0);
    let columns = match first_with_bars {
        Some(row) => Columns::of_bars(&head[row].text),
        None => Columns::of_rule(&head[rule].text),
    };
    let is_types = |line: &&Line| {
        let is_type = |cell: &Cell| {
            cell.text.split(['(', '[', ' ']).next().is_some_and(|name| is_in(name, TYPES))
        };
        line.text.contains(['│', '┆'])
            && columns.split(&line.text).is_ok_and(|cells| cells.iter().all(is_type))
    };
    let below_names = first + 1 + head[first + 1..].iter().take_while(is_types).count();
    // A box around a single row has no header.
    let is_ruled = head.get(below_names).is_some_and(|line| is_rule(&line.text))
        && (rule > first || head.len() > below_names + 2);
    let (first_line, last_type_line) = (head[first].number, head[below_names - 1].number);

    let report = sink.report();
    report.layout = " in a printed table".into();
    report.skipped.title_lines += first.min(rule) as u64;
    let is_row = |line: &Line| {
        (line.number == first_line || line.number > last_type_line)
            && !(line.is_blank() || is_border(&line.text) || is_row_count(&line.text))
    };
    let lines = iter::from_fn(|| lines.next().transpose())
        .filter(|line| line.as_ref().map_or(true, is_row));
    let (sample, records) = take_sample(lines.map(|line| {
        let Line { number, text } = line?;
        Ok(Record {
            line: number,
            cells: columns.split(&text).with_context(|| format!("line {number}"))?,
        })
    }));
    let (table, header_line) = header::split_off(sample, is_ruled, options, report)?;
    let mut rows = TableRows::new(table, options, report)?;
    for record in records {
        let record = record?;
        if record.line > header_line {
            rows.push(record, sink)?;
        }
    }
    Ok(())
}

impl Columns {
    fn of_bars(first_row: &str) -> Self {
        let is_boxed = first_row.starts_with(BARS) && first_row.trim_end().ends_with(BARS);
        Self::Bars { is_boxed, count: between_bars(first_row, is_boxed).count() }
    }

    fn of_rule(rule: &str) -> Self {
        let chars: Vec<_> = rule.chars().collect();
        Self::Aligned(
            (0..chars.len())
                .filter(|&at| chars[at] != ' ' && (at == 0 || chars[at - 1] == ' '))
                .collect(),
        )
    }

    fn split(&self, line: &str) -> Result<Vec<Cell>> {
        let texts = match self {
            &Self::Bars { is_boxed, count } => {
                let texts: Vec<_> = between_bars(line, is_boxed).collect();
                ensure!(
                    texts.len() == count,
                    "it has {} columns, and the table {count}; export the table as CSV",
                    texts.len()
                );
                texts
            }
            Self::Aligned(starts) => cut_at(line, starts)?,
        };
        let texts = texts.into_iter().map(str::trim);
        ensure!(
            !texts.clone().any(|text| text == "·" || text.ends_with('…') || text.ends_with("...")),
            "the table is cut short here; export it as CSV"
        );
        Ok(texts.map(|text| Cell::new(text, CellKind::Bare)).collect())
    }
}

fn between_bars(line: &str, is_boxed: bool) -> impl Iterator<Item = &str> {
    let inside = line.trim().strip_prefix(BARS).and_then(|rest| rest.strip_suffix(BARS));
    inside.filter(|_| is_boxed).unwrap_or(line).split(BARS)
}

fn cut_at<'a>(line: &'a str, starts: &[usize]) -> Result<Vec<&'a str>> {
    let (mut texts, mut start, mut screen_column) = (Vec::new(), 0, 0);
    for (at, c) in line.char_indices() {
        if starts.get(texts.len() + 1).is_some_and(|&next| screen_column >= next) {
            ensure!(
                line[..at].ends_with(' '),
                "its cells do not line up with the rule; export the table as CSV"
            );
            texts.push(&line[start..at]);
            start = at;
        }
        screen_column += c.width().unwrap_or(1);
    }
    texts.push(&line[start..]);
    Ok(texts)
}
