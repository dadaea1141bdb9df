//! The states and values that `filter(print, …)` and `filter(printall, …)` show.

use serde::{Deserialize, Serialize};

use super::matrix::Index;
use super::query::Checker;
use crate::error::Result;
use crate::model::Value;
use crate::property::{Filter, FilterOp};

/// `print` lists no more states than this.
const MOST_PRINTED: usize = 100;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    /// Each state in words, with its value, in the lexicographic order of the variables.
    pub states: Vec<(String, Value)>,
    /// Whether states whose value is 0 or false are passed over, as `print` does.
    pub skips_zeros: bool,
    /// How many further states there would be to list.
    pub omitted: u64,
}

impl Checker<'_, '_> {
    /// Adds a filter's listing to those of this attempt.
    pub fn list(&self, filter: &Filter) -> Result<()> {
        let (indices, values) = self.filtered(filter)?;
        let skips_zeros = filter.op == FilterOp::Print;
        let most = if skips_zeros { MOST_PRINTED } else { usize::MAX };
        let (mut shown, mut count) = (std::collections::BTreeMap::new(), 0);
        for (index, value) in indices.into_iter().zip(values).filter(|(_, value)| !skips_zeros || value.is_true()) {
            shown.insert(self.unpacked(index)?, value.typed(filter.query.ty()));
            if shown.len() > most {
                shown.pop_last();
            }
            count += 1;
        }
        let describe = |(state, value): (Vec<i32>, Value)| {
            self.meter.spend(100 * state.len() as u64).map(|()| (self.spaces.model.describe_state(&state), value))
        };
        let states = shown.into_iter().map(describe).collect::<Result<Vec<_>>>()?;
        let listing = Listing { omitted: count - states.len() as u64, states, skips_zeros };
        // A filter inside an operator can be evaluated more than once.
        if !self.listings.borrow().contains(&listing) {
            self.listings.borrow_mut().push(listing);
        }
        Ok(())
    }

    /// The values of a known state's variables.
    pub fn unpacked(&self, index: Index) -> Result<Vec<i32>> {
        let mut state = vec![0; self.spaces.model.variables.len()];
        self.meter.spend(100 + state.len() as u64)?;
        self.spaces.known_states()?.read(index as usize, &mut state);
        Ok(state)
    }
}
