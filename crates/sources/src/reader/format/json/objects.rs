//! Makes a record of a JSON value: a flat or nested object, an `Event` of the API, or an array.

use anyhow::{Context, Result, ensure};
use indexmap::IndexMap;
use serde_json::value::RawValue;

use crate::reader::{
    options::ReadOptions,
    rows::keyed_rows::{EventFields, KeyedRecord},
    table::{
        cells::{Cell, CellKind, Record},
        header::names_both_endpoints,
    },
    values::{action::Action, json, time, weight},
};

/// An object that lies deeper is one cell.
const MAX_KEY_DEPTH: usize = 4;

pub(super) type Object<'a> = IndexMap<String, &'a RawValue, foldhash::fast::RandomState>;
type Cells = Vec<(String, Cell)>;

pub(super) struct Objects<'a> {
    options: &'a ReadOptions,
    /// The names of the items of arrays.
    pub(super) columns: Vec<String>,
    is_first: bool,
    /// The last flat keys that stood beside an object, and whether they lack the endpoints.
    last_flat_keys: Option<(Vec<String>, bool)>,
}

fn is_object(value: &RawValue) -> bool {
    value.get().starts_with('{')
}

impl<'a> Objects<'a> {
    pub(super) fn new(options: &'a ReadOptions) -> Self {
        Self { options, columns: Vec::new(), is_first: true, last_flat_keys: None }
    }

    /// `None` for an array that names the columns.
    pub(super) fn record(&mut self, line: u64, text: &str) -> Result<Option<KeyedRecord>> {
        let is_first = std::mem::take(&mut self.is_first);
        if !text.trim_start().starts_with('[') {
            let mut object: Object = serde_json::from_str(text).context("it is no JSON object")?;
            let mut cells = Cells::new();
            let event = self.take_event(&mut object, &mut cells)?;
            self.add_cells(object, &mut cells)?;
            let (keys, cells) = cells.into_iter().unzip();
            return Ok(Some(KeyedRecord { keys, record: Record { line, cells }, event }));
        }
        let items: Vec<&RawValue> = serde_json::from_str(text).context("it is no JSON array")?;
        let record =
            Record { line, cells: items.into_iter().map(json::cell).collect::<Result<_>>()? };
        if is_first
            && self.columns.is_empty()
            && self
                .options
                .header
                .unwrap_or_else(|| names_both_endpoints(&record.texts(), self.options))
        {
            self.columns = record.texts();
            return Ok(None);
        }
        Ok(Some(KeyedRecord { keys: self.columns.clone(), record, event: EventFields::default() }))
    }

    /// Takes out what makes the object an `Event` of the API. Its action and its ids become cells.
    fn take_event(&self, object: &mut Object, cells: &mut Cells) -> Result<EventFields> {
        let mut event = EventFields::default();
        let action_of =
            |key: &str| Action::parse_canonical(key).or_else(|| Action::parse_restriction(key));
        let is_kind = |key: &String, value: &RawValue| {
            matches!(&**key, "setLabels" | "set_labels")
                || (is_object(value) || key.ends_with("ser"))
                    && action_of(key)
                        .is_some_and(|action| is_object(value) || action.is_about_a_user())
        };
        let Some(index) = object.iter().position(|(key, value)| is_kind(key, value)) else {
            return Ok(event);
        };
        let (key, value) = object.shift_remove_index(index).context("the event has no kind")?;
        if action_of(&key).is_none() {
            let set: Object =
                serde_json::from_str(value.get()).context("setLabels is no object")?;
            let labels: Option<_> =
                serde_json::from_str(set.get("labels").map_or("null", |labels| labels.get()))
                    .context("setLabels.labels is no list of strings")?;
            event.labels = Some(labels.unwrap_or_default());
            let user = set.get("user").context("setLabels has no user")?;
            cells.extend([
                ("action".into(), Cell::literal("addUser")),
                ("user".into(), json::cell(user)?),
            ]);
            return Ok(event);
        }
        cells.push(("action".into(), Cell::literal(key)));
        if !is_object(value) {
            cells.push(("user".into(), json::cell(value)?));
            return Ok(event);
        }
        flatten(serde_json::from_str(value.get())?, "", 1, cells)?;
        // These need no flag. With one, they stay cells.
        let mut take = |key: &str, flag: &Option<String>| match flag {
            Some(selector) if selector.eq_ignore_ascii_case(key) => Ok(String::new()),
            _ => object
                .shift_remove(key)
                .map_or(Ok(String::new()), |value| json::cell(value).map(|cell| cell.text)),
        };
        let weight = weight::parse(&take("weight", &self.options.weight_column)?)?;
        event.weight = weight.filter(|_| self.options.weight_column.as_deref() != Some("none"));
        let followed_at = take("followedAt", &self.options.time_column)?
            + &take("followed_at", &self.options.time_column)?;
        event.followed_at = time::parse(&followed_at, None)?;
        Ok(event)
    }

    fn add_cells(&mut self, object: Object, cells: &mut Cells) -> Result<()> {
        let depth = if self.needs_nested_keys(&object, cells) { MAX_KEY_DEPTH } else { 1 };
        flatten(object, "", depth, cells)?;
        ensure!(
            depth == 1
                || !cells.iter().any(|(key, _)| key.ends_with(".0") || key.starts_with("0.")),
            "it has its rows or its columns as keys; write it with orient=\"records\""
        );
        let is_about_a_user = |(_, cell): &(String, Cell)| {
            cell.text.ends_with(['r', 'R'])
                && Action::parse_canonical(&cell.text).is_some_and(Action::is_about_a_user)
        };
        if cells.iter().any(is_about_a_user) && !cells.iter().any(|(key, _)| key == "followee") {
            cells.push(("followee".into(), Cell::NULL));
        }
        Ok(())
    }

    /// Nested keys are read only if a flag selects one, or the flat keys lack an endpoint.
    fn needs_nested_keys(&mut self, object: &Object, cells: &Cells) -> bool {
        if !object.values().any(|value| is_object(value)) {
            return false;
        }
        let flat = object.iter().filter(|(_, value)| !is_object(value)).map(|(key, _)| key);
        let keys: Vec<_> = cells.iter().map(|(key, _)| key).chain(flat).cloned().collect();
        let needs_them = match &self.last_flat_keys {
            Some((last, needs_them)) if *last == keys => return *needs_them,
            _ => {
                self.options.selectors().any(|selector| selector.contains('.'))
                    || !names_both_endpoints(&keys, self.options)
            }
        };
        self.last_flat_keys = Some((keys, needs_them));
        needs_them
    }
}

/// Adds a cell for each value, down to `depth` levels. Nested keys are joined by dots.
pub(super) fn flatten(object: Object, prefix: &str, depth: usize, cells: &mut Cells) -> Result<()> {
    ensure!(prefix.len() <= 256, "a key is longer than 256 bytes");
    for (key, value) in object {
        let key = if prefix.is_empty() { key } else { format!("{prefix}.{key}") };
        if is_object(value) && depth > 1 {
            flatten(serde_json::from_str(value.get())?, &key, depth - 1, cells)?;
        } else if value.get().len() > 256 && is_object(value) {
            cells.push((key, Cell::new("an object", CellKind::NoId)));
        } else {
            cells.push((key, json::cell(value)?));
        }
    }
    Ok(())
}
