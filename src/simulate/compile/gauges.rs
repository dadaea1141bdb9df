//! Gauges as nodes. Each is built when an expression first reads it, which may be before the clock or the monitor is.

use super::{Builder, HostTask};
use crate::model::BinaryOp;
use crate::simulate::Gauge;
use crate::simulate::lanes::{Node, Op, Width};

impl Builder<'_> {
    pub(super) fn gauge(&mut self, gauge: Gauge) -> Node {
        if let Some(node) = self.gauges[gauge as usize] {
            return node;
        }
        let node = match gauge {
            Gauge::Steps => self.steps,
            Gauge::Time if self.needs_time && self.horizon.is_normal() => self.share_of_time(),
            Gauge::StatesLeft | Gauge::Target if let Some((current, atoms)) = self.scored_monitor.clone() => {
                let (letter, _) = self.letter(&atoms);
                self.host(HostTask::MonitorDistance(gauge), Width::I32, &[current, letter])
            }
            _ => self.graph.int(0),
        };
        *self.gauges[gauge as usize].insert(self.graph.output(node))
    }

    fn share_of_time(&mut self) -> Node {
        let (now, graph) = (self.time_of_entry(), &mut self.graph);
        let [horizon, full] = [self.horizon, Gauge::FULL_TIME.into()].map(|value| graph.real(value));
        let share = graph.div(now, horizon);
        let scaled = graph.mul(share, full);
        let capped = graph.arithmetic(BinaryOp::Min, scaled, full);
        let whole = graph.real_function(Op::Floor, &[capped]);
        graph.narrow(whole, (0, Gauge::FULL_TIME.into()))
    }
}
