//! JSON Lines: an object on each line, flat like a row of a table, or an `Event` of the API.

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Map, Value};

use super::{
    columns::{ColumnSample, Columns},
    lines::{Line, Lines},
    names,
    options::ReadOptions,
    report::Report,
    row::{Row, RowAction},
};

fn is_comment(line: &Line) -> bool {
    line.is_comment() || line.text.starts_with("// ")
}

pub(super) fn is_json_lines(sample: &[Line]) -> Result<bool> {
    let first = sample.iter().find(|line| !line.is_blank() && !is_comment(line));
    let start: String = first
        .iter()
        .flat_map(|line| line.text.chars())
        .filter(|c| !c.is_whitespace())
        .take(2)
        .collect();
    ensure!(
        !matches!(&*start, "[" | "[{" | "[[" | "{"),
        "it is one JSON value; JSON Lines need an object on each line"
    );
    Ok(start == "{\"")
}

pub(super) struct JsonRows {
    options: ReadOptions,
    /// Each key such as `type` that holds an action in the sample, with that action.
    sampled_actions: Vec<(String, String)>,
    /// Whether any object of the sample has the key of `--time-column`.
    has_times: bool,
    /// The keys of the previous object, and the columns that were chosen for them.
    cached_columns: Option<(Vec<String>, Columns)>,
}

impl JsonRows {
    pub(super) fn new(sample: &[Line], options: &ReadOptions) -> Self {
        let mut has_times = false;
        let mut sampled_actions = Vec::new();
        for line in sample {
            let Ok(object) = serde_json::from_str::<Map<_, _>>(&line.text) else { continue };
            for (key, value) in object {
                if let Some(time_key) = &options.time_column {
                    has_times |= time_key.eq_ignore_ascii_case(&key);
                }
                if let Value::String(word) = value
                    && RowAction::parse(&word).is_some()
                    && names::may_be_action(&key)
                {
                    sampled_actions.push((key, word));
                }
            }
        }
        Self { options: options.clone(), sampled_actions, has_times, cached_columns: None }
    }

    pub(super) fn next(&mut self, lines: &mut Lines, report: &mut Report) -> Result<Option<Row>> {
        while let Some(line) = lines.next()? {
            if is_comment(&line) {
                report.comments += 1;
            } else if !line.is_blank() {
                return self
                    .row(&line, report)
                    .map(Some)
                    .with_context(|| format!("line {}", line.number));
            }
        }
        Ok(None)
    }

    fn row(&mut self, line: &Line, report: &mut Report) -> Result<Row> {
        let object: Map<_, _> = serde_json::from_str(&line.text).context("it is no JSON object")?;
        let (mut names, mut values): (Vec<_>, Vec<_>) = flatten(object).into_iter().unzip();
        let is_about_a_user = |value: &Value| {
            value
                .as_str()
                .and_then(RowAction::parse_canonical)
                .is_some_and(RowAction::is_about_a_user)
        };
        if values.iter().any(is_about_a_user) && !names.iter().any(|name| name == "followee") {
            names.push("followee".into());
            values.push(Value::Null);
        }
        // A missing time counts as an empty cell.
        if let Some(time_key) = &self.options.time_column
            && self.has_times
            && names::find(time_key, &names).is_none()
        {
            names.push(time_key.clone());
            values.push(Value::Null);
        }
        let text = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        let cells: Vec<_> = values.iter().map(text).collect();
        let cell = |column: usize| cells.get(column).map_or("", String::as_str);
        let columns = match self.cached_columns.take() {
            Some((cached_names, columns)) if cached_names == names => columns,
            _ => {
                let columns = self.choose_columns(&names, &cells)?;
                report.record_columns(&columns, &names, names.len());
                columns
            }
        };
        for column in [columns.from, columns.to] {
            match &values[column] {
                Value::String(_) | Value::Null => {}
                Value::Number(number) if !number.is_f64() => {}
                other => bail!(
                    "{:?} is {other}; an id is a string or a whole number of 64 bits",
                    names[column]
                ),
            }
        }
        let row = columns.row(line.number, cell);
        self.cached_columns = Some((names, columns));
        row
    }

    /// Chooses by one object's cells, and by the actions that the sample has under the same keys.
    fn choose_columns(&self, names: &[String], cells: &[String]) -> Result<Columns> {
        ensure!(names.len() > 1, "an edge needs a follower and a followee");
        let mut values = Vec::new();
        for (name, cell) in names.iter().zip(cells) {
            let actions = self.sampled_actions.iter().filter(|(key, _)| key == name);
            values.push(actions.map(|(_, word)| word.as_str()).chain([cell.as_str()]).collect());
        }
        Columns::choose(&ColumnSample { names, values }, &self.options)
    }
}

/// Turns `{"follow": {…}}` and `{"addUser": "…"}` into an action and its ids.
fn flatten(object: Map<String, Value>) -> Vec<(String, Value)> {
    let mut cells = Vec::new();
    for (key, value) in object {
        match (RowAction::parse_canonical(&key), value) {
            (Some(_), Value::Object(edge)) => {
                cells.extend([("action".into(), key.into())].into_iter().chain(edge))
            }
            (Some(action), id) if action.is_about_a_user() => {
                cells.extend([("action".into(), key.into()), ("user".into(), id)]);
            }
            (_, value) => cells.push((key, value)),
        }
    }
    cells
}
