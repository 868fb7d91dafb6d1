//! JSON Lines: an object on each line, flat like a row of a table, or an `Event` of the API.

use anyhow::{Context, Result, bail, ensure};
use prost_types::Timestamp;
use serde_json::{Map, Value};

use crate::reader::{
    events::row::{Row, RowAction},
    options::ReadOptions,
    report::Report,
    roles::judge::{ColumnSample, Columns},
    roles::names,
    text::lines::{Line, Lines},
    values::time,
    values::weight,
};

fn is_comment(line: &Line) -> bool {
    line.is_comment() || line.text.starts_with("// ")
}

pub(crate) fn is_json_lines(sample: &[Line]) -> Result<bool> {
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

pub(crate) struct JsonRows {
    options: ReadOptions,
    /// Each key such as `type` that holds an action in the sample, with that action.
    sampled_actions: Vec<(String, String)>,
    /// The keys of `--time-column` and `--weight-column`, if some object of the sample has them. In
    /// any other object they count as empty cells.
    optional_keys: Vec<String>,
    /// The keys of the previous object, and the columns that were chosen for them.
    cached_columns: Option<(Vec<String>, Columns)>,
}

impl JsonRows {
    pub(crate) fn new(sample: &[Line], options: &ReadOptions) -> Self {
        let mut optional_keys = Vec::new();
        let mut sampled_actions = Vec::new();
        for line in sample {
            let Ok(object) = serde_json::from_str::<Map<_, _>>(&line.text) else { continue };
            for (key, value) in object {
                for flag in [&options.time_column, &options.weight_column].into_iter().flatten() {
                    if flag.eq_ignore_ascii_case(&key) && !optional_keys.contains(flag) {
                        optional_keys.push(flag.clone());
                    }
                }
                if let Value::String(word) = value
                    && RowAction::parse_any(&word).is_some()
                    && names::may_be_action(&key)
                {
                    sampled_actions.push((key, word));
                }
            }
        }
        Self { options: options.clone(), sampled_actions, optional_keys, cached_columns: None }
    }

    pub(crate) fn next(&mut self, lines: &mut Lines, report: &mut Report) -> Result<Option<Row>> {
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
        let mut object: Map<_, _> =
            serde_json::from_str(&line.text).context("it is no JSON object")?;
        let labels = take_labels(&mut object)?;
        let (weight, followed_at) = self.take_weighting(&mut object)?;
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
        for key in &self.optional_keys {
            if names::find(key, &names).is_none() {
                names.push(key.clone());
                values.push(Value::Null);
            }
        }
        let cells: Vec<_> = values.iter().map(text_of).collect();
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
        row.map(|row| Row { weight: row.weight.or(weight), followed_at, labels, ..row })
    }

    /// Takes the weight and `followedAt` out of an `Event` of the API, where they need no flag.
    fn take_weighting(
        &self,
        object: &mut Map<String, Value>,
    ) -> Result<(Option<f64>, Option<Timestamp>)> {
        if !object
            .iter()
            .any(|(key, value)| value.is_object() && RowAction::parse_canonical(key).is_some())
        {
            return Ok((None, None));
        }
        let mut take = |key: &str, flag: &Option<String>| match flag {
            Some(selector) if selector.eq_ignore_ascii_case(key) => String::new(),
            _ => object.shift_remove(key).as_ref().map(text_of).unwrap_or_default(),
        };
        let weight = weight::parse(&take("weight", &self.options.weight_column))?;
        let spellings =
            ["followedAt", "followed_at"].map(|key| take(key, &self.options.time_column));
        Ok((weight, time::parse(&spellings.concat())?))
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

/// Turns `{"setLabels": {…}}` into `{"addUser": …}`, and returns its labels.
fn take_labels(object: &mut Map<String, Value>) -> Result<Option<Vec<String>>> {
    let Some(mut event) =
        ["setLabels", "set_labels"].into_iter().find_map(|key| object.shift_remove(key))
    else {
        return Ok(None);
    };
    let mut field = |name| event.get_mut(name).map(Value::take).unwrap_or_default();
    let labels: Option<_> = serde_json::from_value(field("labels"))
        .context("setLabels.labels is no list of strings")?;
    object.insert("addUser".into(), field("user"));
    Ok(Some(labels.unwrap_or_default()))
}

/// The cell that a value stands for.
fn text_of(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// Turns `{"follow": {…}}` and `{"addUser": "…"}` into an action and its ids.
fn flatten(object: Map<String, Value>) -> Vec<(String, Value)> {
    let mut cells = Vec::new();
    for (key, value) in object {
        match (
            RowAction::parse_canonical(&key).or_else(|| RowAction::parse_restriction(&key)),
            value,
        ) {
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
