//! Makes a job's first measure hold only on the paths where it does so before the others.

use super::Builder;
use super::observers::{ObserverNodes, Report};
use crate::simulate::lanes::Node;

/// The lanes in which a formula comes true in this state.
#[derive(Clone, Copy)]
struct Hits {
    /// Whatever the stay.
    on_entry: Node,
    at_all: Node,
}

impl Builder<'_> {
    /// A hit on entering the state comes before one during the stay, and those come in the order of `moments`, the only times
    /// at which each formula can come true without a jump. So a reading never depends on more of the last stay than the
    /// likelihood ratio covers.
    pub(super) fn yield_to_rivals(
        &mut self,
        observer_nodes: &mut [ObserverNodes],
        moments: &[f64],
        ahead: usize,
        stuck: Node,
    ) {
        let hits: Vec<_> = observer_nodes.iter().map(|nodes| self.hits(nodes, stuck)).collect();
        let (graph, own, rivals) = (&mut self.graph, hits[0], || hits.iter().zip(0..).skip(1));
        let is_sooner = |rival: usize| moments[rival] < moments[0] || (moments[rival] == moments[0] && rival <= ahead);
        let on_entry = graph.any(rivals().map(|(hit, _)| hit.on_entry));
        let in_the_stay = graph.any(rivals().filter(|(_, rival)| is_sooner(*rival)).map(|(hit, _)| hit.at_all));
        let (sooner, at_all) = (graph.or(on_entry, in_the_stay), graph.any(rivals().map(|(hit, _)| hit.at_all)));
        let losses = [
            graph.any(hits[1..=ahead].iter().map(|hit| hit.on_entry)),
            graph.and_not(sooner, own.on_entry),
            graph.and_not(at_all, own.at_all),
        ];
        let (loses, first) = (graph.any(losses), &mut observer_nodes[0]);
        let missed = graph.truth(first.readouts[0].negated);
        let holds = graph.select(loses, missed, verdict(first));
        first.report = Report::Verdict { holds: graph.output(holds) };
        first.settled = graph.or(first.settled, on_entry);
        first.closes = graph.or(first.closes, loses);
        first.reports = first.closes;
    }

    fn hits(&mut self, nodes: &ObserverNodes, stuck: Node) -> Hits {
        let graph = &mut self.graph;
        let holds = if nodes.readouts[0].negated { graph.not(verdict(nodes)) } else { verdict(nodes) };
        let (at_all, needs_no_stay) = (graph.all([holds, nodes.closes, nodes.open]), graph.or(nodes.settled, stuck));
        Hits { on_entry: graph.and(at_all, needs_no_stay), at_all }
    }
}

fn verdict(nodes: &ObserverNodes) -> Node {
    let Report::Verdict { holds } = nodes.report else { unreachable!("rivals are probabilities") };
    holds
}
