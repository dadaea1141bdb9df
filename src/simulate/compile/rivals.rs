//! Makes a job's first measure hold only on the paths where it does so before the others.

use super::Builder;
use super::observers::{Report, Sight};
use crate::simulate::lanes::Node;

/// The lanes in which a formula comes true in this state.
#[derive(Clone, Copy)]
struct Hits {
    /// Whatever the stay.
    on_entry: Node,
    at_all: Node,
}

impl Builder<'_> {
    /// A hit on entering the state comes before one during the stay. So a path that ends on entry never depends on its last
    /// stay, which its likelihood ratio leaves out.
    pub(super) fn yield_to_rivals(&mut self, sights: &mut [Sight], ahead: usize, stuck: Node) {
        let hits: Vec<_> = sights.iter().map(|sight| self.hits(sight, stuck)).collect();
        let graph = &mut self.graph;
        let mut any = |hits: &[Hits]| Hits {
            on_entry: graph.any(hits.iter().map(|hit| hit.on_entry)),
            at_all: graph.any(hits.iter().map(|hit| hit.at_all)),
        };
        let (own, winning_ties, rivals) = (hits[0], any(&hits[1..=ahead]), any(&hits[1..]));
        let before_the_stay_ends = graph.or(rivals.on_entry, winning_ties.at_all);
        let losses = [
            winning_ties.on_entry,
            graph.and_not(before_the_stay_ends, own.on_entry),
            graph.and_not(rivals.at_all, own.at_all),
        ];
        let (loses, first) = (graph.any(losses), &mut sights[0]);
        let missed = graph.truth(first.taps[0].negated);
        let holds = graph.select(loses, missed, verdict(first));
        first.report = Report::Verdict { holds: graph.output(holds) };
        first.settled = graph.or(first.settled, rivals.on_entry);
        first.closes = graph.or(first.closes, loses);
        first.reports = first.closes;
    }

    fn hits(&mut self, sight: &Sight, stuck: Node) -> Hits {
        let graph = &mut self.graph;
        let holds = if sight.taps[0].negated { graph.not(verdict(sight)) } else { verdict(sight) };
        let (at_all, needs_no_stay) = (graph.all([holds, sight.closes, sight.open]), graph.or(sight.settled, stuck));
        Hits { on_entry: graph.and(at_all, needs_no_stay), at_all }
    }
}

fn verdict(sight: &Sight) -> Node {
    let Report::Verdict { holds } = sight.report else { unreachable!("rivals are probabilities") };
    holds
}
