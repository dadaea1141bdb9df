//! Scheduler files: a signature line, the format's version in one byte, a body in postcard, and a checksum.
//!
//! The body of version 1 is `Contents`. Version 2 adds `ScoreTables`, and is written only for a scheduler that has them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::digest;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::scheduler::{Scheduler, ScoreTables, Table, View};

const SIGNATURE: &[u8] = b"refract scheduler\n";
const LATEST_VERSION: u8 = 2;

#[derive(Serialize, Deserialize)]
struct Contents {
    model: u64,
    identity: u64,
    view: View,
    remembers: bool,
    ranks: Vec<u8>,
    /// The entries are in the order of their keys, and each key is given as its distance from the one before.
    table: Option<(View, Vec<(u64, u32)>)>,
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    digest::in_order(bytes.iter().map(|&byte| byte.into())).to_le_bytes()
}

/// The contents of a scheduler file.
pub fn save(scheduler: &Scheduler, model: &Model) -> Vec<u8> {
    let Scheduler { identity, view, remembers, ranks, table, scores } = scheduler;
    let table = table.as_ref().map(|Table { view, choices }| {
        let mut entries: Vec<_> = choices.iter().map(|(&key, &choice)| (key, choice)).collect();
        entries.sort_unstable();
        let mut previous = 0;
        entries.iter_mut().for_each(|(key, _)| *key -= std::mem::replace(&mut previous, *key));
        (view.clone(), entries)
    });
    let (model, view, ranks) = (digest::of_model(model), view.clone(), ranks.clone());
    let contents = Contents { model, identity: *identity, view, remembers: *remembers, ranks, table };
    let (version, body) = match scores {
        Some(scores) => (2, postcard::to_stdvec(&(contents, scores))),
        None => (1, postcard::to_stdvec(&contents)),
    };
    let body = body.expect("plain data serialises");
    [SIGNATURE, &[version], &body, &checksum(&body)].concat()
}

/// Refuses the scheduler of another model.
pub fn load(bytes: &[u8], model: &Model) -> Result<Scheduler> {
    let damaged = || Error::invalid("the scheduler file is damaged");
    let foreign = || {
        Error::invalid("this is not a scheduler file")
            .with_help("one is made by saving the scheduler that a search found")
    };
    let (&version, rest) = bytes.strip_prefix(SIGNATURE).ok_or_else(foreign)?.split_first().ok_or_else(damaged)?;
    if !(1..=LATEST_VERSION).contains(&version) {
        return Err(Error::invalid(format!(
            "the scheduler file has format {version}, but this Refract reads 1 to {LATEST_VERSION}"
        )));
    }
    let (body, _) = rest.split_last_chunk().filter(|(body, sum)| **sum == checksum(body)).ok_or_else(damaged)?;
    let (Contents { model: owner, identity, view, remembers, ranks, table }, rest) =
        postcard::take_from_bytes(body).map_err(|_| damaged())?;
    let scores: Option<Arc<ScoreTables>> =
        (version >= 2).then(|| postcard::from_bytes(rest)).transpose().map_err(|_| damaged())?;
    if owner != digest::of_model(model) {
        let help = "it fits only the variables, commands and constants that it was found with";
        return Err(Error::invalid("the scheduler was saved for a different model").with_help(help));
    }
    let fits = |view: &View| view.variables.iter().all(|id| id.index() < model.variables.len());
    if !fits(&view)
        || table.as_ref().is_some_and(|(view, _)| !fits(view))
        || scores.as_ref().is_some_and(|scores| !scores.fits(model))
    {
        return Err(damaged());
    }
    let table = table.map(|(view, entries)| {
        let choices = entries.into_iter().scan(0u64, |key, (distance, choice)| {
            *key = key.wrapping_add(distance);
            Some((*key, choice))
        });
        Table { view, choices: choices.collect() }
    });
    Ok(Scheduler { identity, view, remembers, ranks, table, scores })
}
