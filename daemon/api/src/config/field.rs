//! Typed values out of TOML tables, with errors that know their place.

use std::collections::HashSet;
use std::fmt::Display;
use std::hash::Hash;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ipnet::IpNet;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::Flaw;
use super::schema::Schema;
use super::secrets::{holds_key, quote};
use ctcp_proto::crypto::KeyError;

/// A table whose keys are all known.
pub(super) struct Section<'a> {
    schema: &'static Schema,
    table: &'a DeTable<'a>,
    /// Where its header is.
    pub at: usize,
}

impl<'a> Section<'a> {
    pub fn new(schema: &'static Schema, table: &'a DeTable<'a>, at: usize) -> Result<Section<'a>, Flaw> {
        let unknown = table.keys().filter(|key| !schema.keys.contains(&key.get_ref().as_ref()));
        match unknown.min_by_key(|key| key.span().start) {
            Some(key) => Err(Flaw::at(key.span().start, schema.explain_unknown(key.get_ref()))),
            None => Ok(Section { schema, table, at }),
        }
    }

    pub fn get(&self, key: &'static str) -> Option<Field<'a>> {
        debug_assert!(self.schema.keys.contains(&key));
        self.table.get(key).map(|value| Field { key, value })
    }

    /// The value of `key` as `read` makes it, if it is there.
    pub fn read<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(Field<'a>) -> Result<T, Flaw>,
    ) -> Result<Option<T>, Flaw> {
        self.get(key).map(read).transpose()
    }

    pub fn require(&self, key: &'static str, example: &str) -> Result<Field<'a>, Flaw> {
        let missing = || format!("{} has no {key}: add a line such as {key} = {example}", self.schema.header);
        self.get(key).ok_or_else(|| Flaw::at(self.at, missing()))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub key: &'static str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Field<'a> {
    pub fn flaw(self, message: impl Into<String>) -> Flaw {
        Flaw::at(self.value.span().start, message)
    }

    fn refuse(self, value: &str, remedy: impl Display) -> Flaw {
        self.flaw(format!("{} cannot be {}: {remedy}", self.key, quote(value)))
    }

    pub fn section(self, schema: &'static Schema) -> Result<Section<'a>, Flaw> {
        match self.value.get_ref() {
            DeValue::Table(table) => Section::new(schema, table, self.value.span().start),
            _ => Err(self.misshapen(schema)),
        }
    }

    pub fn sections(self, schema: &'static Schema) -> Result<Vec<Section<'a>>, Flaw> {
        match self.value.get_ref() {
            DeValue::Array(items) => {
                items.iter().map(|value| Field { value, ..self }.section(schema)).collect()
            }
            _ => Err(self.misshapen(schema)),
        }
    }

    fn misshapen(self, schema: &Schema) -> Flaw {
        self.flaw(format!("{} must be a section that begins with exactly {}", self.key, schema.header))
    }

    /// Any single value as text, so that `4885` and `"4885"` are alike.
    fn text(self) -> Result<String, Flaw> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.trim().to_owned()),
            DeValue::Integer(number) => Ok(i128::from_str_radix(number.as_str(), number.radix())
                .map_or_else(|_| number.as_str().to_owned(), |number| number.to_string())),
            DeValue::Float(number) => Ok(number.as_str().to_owned()),
            DeValue::Boolean(flag) => Ok(flag.to_string()),
            DeValue::Array(items) if items.len() == 1 => Field { value: &items[0], ..self }.text(),
            other => {
                Err(self.flaw(format!("{} takes one value here, not this {}", self.key, other.type_str())))
            }
        }
    }

    /// One value. The error of `parse` is the remedy, and must not repeat the value.
    pub fn parse<T, E: Display>(self, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<T, Flaw> {
        let text = self.text()?;
        if holds_key(&text) {
            return Err(self.flaw(format!(
                "{} holds what looks like a key: keys go in private_key, public_key or preshared_key",
                self.key
            )));
        }
        parse(&text).map_err(|remedy| self.refuse(&text, remedy))
    }

    /// A list, a single string, or either with commas inside. Repeats count once.
    pub fn list<T: Clone + Eq + Hash>(
        self,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, Flaw> {
        let (mut list, mut seen) = (Vec::new(), HashSet::new());
        for item in self.items() {
            for word in item.text()?.split([',', ' ', '\t', '\n']).filter(|word| !word.is_empty()) {
                let parsed = parse(word).map_err(|remedy| item.refuse(word, remedy))?;
                if seen.insert(parsed.clone()) {
                    list.push(parsed);
                }
            }
        }
        Ok(list)
    }

    /// A list or a single string, with each item as it is written.
    pub fn strings(self) -> Result<Vec<String>, Flaw> {
        self.items().map(Field::text).collect()
    }

    fn items(self) -> impl Iterator<Item = Field<'a>> {
        let items = self.value.get_ref().as_array().map_or(std::slice::from_ref(self.value), |items| items);
        items.iter().map(move |value| Field { value, ..self })
    }

    pub fn key<K: FromStr<Err = KeyError>>(self) -> Result<K, Flaw> {
        let text = zeroize::Zeroizing::new(self.text()?);
        text.parse().map_err(|error| self.flaw(format!("{} is wrong, {error}", self.key)))
    }

    pub fn number<T: FromStr + PartialOrd + Display>(self, range: RangeInclusive<T>) -> Result<T, Flaw> {
        self.parse(|text| {
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| format!("it takes {} to {}", range.start(), range.end()))
        })
    }

    pub fn flag(self) -> Result<bool, Flaw> {
        self.parse(|text| text.to_ascii_lowercase().parse().map_err(|_| "it takes true or false"))
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Flaw> {
        self.parse(|text| {
            let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
            found.map(|(_, choice)| *choice).ok_or_else(|| {
                let names: Vec<_> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
                format!("it takes one of {}", names.join(", "))
            })
        })
    }
}

/// An address with a prefix length; without one, that address alone.
pub(super) fn network(text: &str) -> Result<IpNet, String> {
    // `IpNet` alone would take 010.0.0.1, which other tools read as octal.
    let address = text.split('/').next().and_then(|address| address.parse::<IpAddr>().ok());
    let network =
        address.and_then(|address| if text.contains('/') { text.parse().ok() } else { Some(address.into()) });
    network
        .ok_or_else(|| "write an address and prefix length, as in \"10.77.0.2/32\" or \"fd77::/64\"".into())
}
