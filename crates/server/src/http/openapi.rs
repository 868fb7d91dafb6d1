//! The OpenAPI document of the JSON calls, made from the descriptors and their comments.

use prost_reflect::{
    DescriptorPool, FieldDescriptor, FileDescriptor, Kind, MessageDescriptor, MethodDescriptor,
};
use serde_json::{Map, Value, json};

use super::{
    connect::{is_unary, methods},
    error::CODES,
};

pub(super) fn document(pool: &DescriptorPool) -> Value {
    let (mut paths, mut schemas) = (Map::new(), Schemas::default());
    for (path, method) in methods(pool).filter(|(_, method)| is_unary(method)) {
        paths.insert(path, json!({"post": operation(&method, &mut schemas)}));
    }
    schemas.0.insert("Error".into(), error_schema());
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "liverank",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "The unary calls of the Connect protocol, in protobuf's JSON mapping.",
        },
        // Only a server with tokens asks for one.
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {"schemas": schemas.0, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    })
}

fn operation(method: &MethodDescriptor, schemas: &mut Schemas) -> Value {
    let content = |schema: Value| json!({"application/json": {"schema": schema}});
    let operation = json!({
        "operationId": method.name(),
        "tags": [method.parent_service().name()],
        "parameters": [{"name": "Connect-Timeout-Ms", "in": "header", "schema": {"type": "integer", "minimum": 0}}],
        "requestBody": {"required": true, "content": content(schemas.of_message(&method.input()))},
        "responses": {
            "200": {"description": "The answer.", "content": content(schemas.of_message(&method.output()))},
            "default": {"description": "An error.", "content": content(reference("Error"))},
        },
    });
    described(operation, &method.parent_file(), method.path())
}

/// The schemas of the messages and enums that have been referred to, by name.
#[derive(Default)]
struct Schemas(Map<String, Value>);

impl Schemas {
    fn of_message(&mut self, message: &MessageDescriptor) -> Value {
        if message.full_name() == "google.protobuf.Timestamp" {
            return json!({"type": "string", "format": "date-time"});
        }
        if !self.0.contains_key(message.name()) {
            // This ends the recursion if the message holds itself.
            self.0.insert(message.name().into(), Value::Null);
            let fields: Map<_, _> = message
                .fields()
                .map(|field| (field.json_name().into(), self.of_field(&field)))
                .collect();
            let mut schema = json!({"type": "object", "properties": fields});
            for oneof in message.oneofs().filter(|oneof| oneof.fields().len() > 1) {
                let names: Vec<_> =
                    oneof.fields().map(|field| field.json_name().to_owned()).collect();
                schema["description"] = format!("It has one of {}.", names.join(", ")).into();
            }
            self.0.insert(
                message.name().into(),
                described(schema, &message.parent_file(), message.path()),
            );
        }
        reference(message.name())
    }

    fn of_field(&mut self, field: &FieldDescriptor) -> Value {
        let item = self.of_kind(field.kind());
        let schema = if field.is_list() { json!({"type": "array", "items": item}) } else { item };
        described(schema, &field.parent_file(), field.path())
    }

    fn of_kind(&mut self, kind: Kind) -> Value {
        match kind {
            Kind::Double | Kind::Float => json!({"type": "number", "format": "double"}),
            Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => {
                json!({"type": "integer", "format": "int32"})
            }
            Kind::Uint32 | Kind::Fixed32 => {
                json!({"type": "integer", "minimum": 0, "maximum": u32::MAX})
            }
            // JavaScript's numbers are too small for these.
            Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => {
                json!({"type": "string", "pattern": "^-?[0-9]+$"})
            }
            Kind::Uint64 | Kind::Fixed64 => json!({"type": "string", "pattern": "^[0-9]+$"}),
            Kind::Bool => json!({"type": "boolean"}),
            Kind::String => json!({"type": "string"}),
            Kind::Bytes => json!({"type": "string", "contentEncoding": "base64"}),
            Kind::Message(message) if message.is_map_entry() => {
                json!({"type": "object", "additionalProperties": self.of_kind(message.map_entry_value_field().kind())})
            }
            Kind::Message(message) => self.of_message(&message),
            Kind::Enum(values) => {
                let names: Vec<_> = values.values().map(|value| value.name().to_owned()).collect();
                let lines = values.values().filter_map(|value| {
                    Some(format!(
                        "- `{}`: {}",
                        value.name(),
                        comment(&value.parent_file(), value.path())?
                    ))
                });
                let description = lines.collect::<Vec<_>>().join("\n");
                self.0.insert(
                    values.name().into(),
                    json!({"type": "string", "enum": names, "description": description}),
                );
                reference(values.name())
            }
        }
    }
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

/// The comment above the part of `file` at `path`, as one line.
fn comment(file: &FileDescriptor, path: &[i32]) -> Option<String> {
    let locations = &file.file_descriptor_proto().source_code_info.as_ref()?.location;
    let comment =
        locations.iter().find(|location| location.path == path)?.leading_comments.as_ref()?;
    Some(comment.split_whitespace().collect::<Vec<_>>().join(" "))
}

fn described(mut schema: Value, file: &FileDescriptor, path: &[i32]) -> Value {
    if let Some(comment) = comment(file, path) {
        schema["description"] = comment.into();
    }
    schema
}

fn error_schema() -> Value {
    let text = json!({"type": "string"});
    let info = json!({"reason": text, "domain": text, "metadata": {"type": "object", "additionalProperties": text}});
    let detail =
        json!({"type": text, "value": text, "debug": {"type": "object", "properties": info}});
    json!({
        "type": "object",
        "required": ["code", "message"],
        "properties": {
            "code": {"type": "string", "enum": CODES.map(|(_, name, _)| name)},
            "message": text,
            "details": {"type": "array", "items": {"type": "object", "properties": detail}},
        },
    })
}
