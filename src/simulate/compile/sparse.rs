//! The sparse engine's part of the lane program: a draw goes out to it, and the action that it picked comes back.

use super::random::Purpose;
use super::{Builder, Exits, HostTask, Step};
use crate::model::{ActionId, BinaryOp};
use crate::simulate::lanes::{Node, Width};
use crate::simulate::sparse::action_code;

impl Builder<'_> {
    /// Also returns the cell in which the engine keeps the weight of all choices together.
    pub fn exits_sparse(&mut self) -> (Node, Exits) {
        let total_weight = self.graph.cell(Width::F64);
        let (any, exit_rate) = self.with_deadlock_loop(total_weight);
        (total_weight, Exits { stuck: self.graph.not(any), exit_rate, stay_rate: exit_rate })
    }

    pub fn step_sparse(&mut self, total_weight: Node) -> Step {
        let uniform = self.random.uniform(&mut self.graph, Purpose::Event);
        let action = self.host(HostTask::Engine, Width::I32, &[uniform]);
        let graph = &mut self.graph;
        graph.output(action);
        let fires = |&wanted: &Option<ActionId>| {
            let code = action_code(wanted);
            (wanted, graph.in_range(action, code, code))
        };
        let actions = self.rewarded.iter().map(fires).collect();
        // The engine gives a state in which a command fails the weight NaN, which alone differs from itself.
        Step { actions, fault: graph.compare(BinaryOp::Ne, total_weight, total_weight), reweighting: None }
    }
}
