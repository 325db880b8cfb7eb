//! Finding a scenario, and loading it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Origin, Result, Text};
use crate::examples::examples;
use crate::keys::{INHERITED, Scenario};
use crate::limits::{INHERITED_BYTES, SCENARIO_BYTES};
use crate::overrides::Overrides;
use crate::plan::Plan;
use crate::read::document::{Item, Value};
use crate::read::file;
use crate::read::kind::{Key, Missing, Section};
use crate::resolve::resolve;

/// The lists whose entries may name a file, and the key that does.
const FILE_KEYS: [(&str, &str); 4] =
    [("ms", "trace"), ("rs", "trace"), ("link", "trace"), ("interferer", "file")];

/// A scenario's text, not yet parsed.
#[derive(Debug, Clone)]
pub struct Source {
    name: String,
    text: Arc<Text>,
    path: Option<PathBuf>,
}

impl Source {
    /// The file with that name, or else the built-in example.
    pub fn find(name: &str) -> Result<Self, Error> {
        let path = Path::new(name);
        match examples().iter().find(|example| example.name == name) {
            Some(example) if !path.is_file() => Ok(Self::text(name, example.text)),
            None if !path.exists() && Path::new(&format!("{name}.toml")).is_file() => {
                Err(Error::new(format!("there is no file `{name}`"))
                    .help(format!("did you mean `{name}.toml`?")))
            }
            None if !path.exists() && path.components().count() == 1 => {
                let refusal = Error::new(format!("there is no file or built-in scenario `{name}`"));
                Err(refusal.suggest(name, examples().iter().map(|example| example.name)))
            }
            _ => Self::file(path),
        }
    }

    /// Reads a file. The files that it names are relative to its folder.
    pub fn file(path: &Path) -> Result<Self, Error> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { name, text: file::read(path, SCENARIO_BYTES)?, path: Some(path.to_owned()) })
    }

    /// A scenario in memory. The files that it names are relative to the working folder.
    pub fn text(name: &str, text: &str) -> Self {
        Self {
            name: name.to_owned(),
            text: Arc::new(Text { name: name.to_owned(), content: text.to_owned() }),
            path: None,
        }
    }

    /// Its file, unless it is in memory or built in.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }
}

/// Parses, overrides, validates and resolves a scenario.
pub fn load(source: &Source, overrides: &Overrides) -> Result<Plan, Error> {
    let mut document = Item::parse(&source.text)?;
    anchor_files(&mut document, source.path().and_then(Path::parent).unwrap_or(Path::new("")));
    overrides.apply(&mut document)?;
    anchor_files(&mut document, Path::new(""));
    // Reading first keeps what is not valid from being copied into every node.
    Scenario::read(&document)?;
    inherit(&mut document)?;
    let plan = resolve(Scenario::read(&document)?)?;
    write_out_defaults(&mut document, &Scenario::keys(), true);
    // Nodes' own tables take the defaults too, so that resolving this text again changes nothing.
    inherit(&mut document)?;
    let resolved =
        if let toml::Value::Table(table) = document.to_toml() { table.to_string() } else { String::new() };
    Ok(Plan { name: source.name.clone(), resolved, ..plan })
}

/// Makes the paths in a scenario absolute, so that the resolved scenario loads from any folder.
fn anchor_files(document: &mut Item, folder: &Path) {
    for (list, key) in FILE_KEYS {
        let entries = document.get_mut(list).map(Item::items_mut).unwrap_or_default();
        for item in entries.iter_mut().filter_map(|entry| entry.get_mut(key)) {
            let Value::Text(text) = &mut item.value else { continue };
            let path = folder.join(text.trim());
            let path = if path.exists() { path } else { folder.join(text.trim().replace('\\', "/")) };
            *text = std::path::absolute(&path).unwrap_or(path).display().to_string();
        }
    }
}

/// Completes each node's own `air` table, and the like, from the scenario's.
fn inherit(document: &mut Item) -> Result<()> {
    for (table, list) in INHERITED {
        let common = document.get(table).map(|common| common.entries().to_vec()).unwrap_or_default();
        let mut bytes = 0;
        for entry in &common {
            bytes += entry.item.to_toml().to_string().len();
            if bytes > INHERITED_BYTES {
                return Err(entry
                    .origin
                    .error(format!("[{table}] passes the limit of {INHERITED_BYTES} bytes")));
            }
        }
        let nodes = document.get_mut(list).map(Item::items_mut).unwrap_or_default();
        for own in nodes.iter_mut().filter_map(|node| node.get_mut(table)) {
            for entry in &common {
                if own.get(&entry.key).is_none() {
                    own.set(&entry.key, entry.item.clone());
                }
            }
        }
    }
    Ok(())
}

/// Adds the keys that were left to their defaults: in `table`, and if `deep` in the tables within it.
fn write_out_defaults(table: &mut Item, keys: &[Key], deep: bool) {
    for key in keys {
        if let (None, Missing::Default(default)) = (table.get(key.name), key.missing) {
            table.set(key.name, Item::typed(default, &Origin::Nowhere));
        }
        if let (true, Some(inner), Some(keys)) = (deep, table.get_mut(key.name), key.nested()) {
            write_out_defaults(inner, &keys, false);
            inner.items_mut().iter_mut().for_each(|entry| write_out_defaults(entry, &keys, false));
        }
    }
}
