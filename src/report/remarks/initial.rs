//! The words of remarks on queries over many initial states.

use super::worded;
use crate::error::phrase;
use crate::method::remark::{InitialSearch, InitialStates, Worded};

pub fn word(remark: &InitialStates) -> Worded {
    use InitialStates::*;
    match remark {
        Found(state) => worded("initial-state", format!("initial state {state}")),
        FoundBy { search, among, paths } => {
            let among = among.map_or(String::new(), |size| format!(" among {size}"));
            worded("initial-search", format!("it was found{among} by {}, on {paths} paths", describe(*search)))
        }
        EachTested { states } => {
            worded("initial-each-tested", format!("each of the {states} initial states was tested"))
        }
        DrawnUniformly => worded("initial-drawn", "each path starts in a uniformly drawn initial state"),
        MeanOfEstimates { states } => {
            worded("initial-mean", format!("the mean of separate estimates for the {states} initial states"))
        }
        EstimatesWarn { count, first } => {
            let Worded { code, text } = first.worded();
            worded(&code, phrase!(format!("{count} of the estimates warn, as in: "), text))
        }
        OppositeGoals => worded(
            "opposite-goals",
            "state and scheduler pull in opposite directions, so the true value may lie on either side of the interval",
        ),
        NoWitness { verdict } => {
            let verb = if *verdict { "meets" } else { "violates" };
            worded(
                "initial-no-witness",
                format!("no initial state was found that {verb} the threshold, but one may exist"),
            )
        }
        SearchStopped => worded("initial-search-stopped", "the search over initial states was cut short"),
        AllAlike => worded(
            "initial-all-alike",
            "every path of the search gave the same value, so the initial state is arbitrary",
        ),
        LongPaths { round } => worded(
            "initial-long-paths",
            format!("paths are long, so the search over initial states kept to {round} a round"),
        ),
        ProfileStopped => worded("profile-stopped", "the plot is incomplete, since time ran out"),
        EstimateStopped { paths } => {
            worded("stopped-early", format!("the estimate ended after {paths} paths, short of the precision asked for"))
        }
    }
}

fn describe(search: InitialSearch) -> &'static str {
    match search {
        InitialSearch::RaceOfAll => "racing them all",
        InitialSearch::RaceOfDrawn => "racing uniformly drawn states",
        InitialSearch::LocalSearch => "races and local search",
        InitialSearch::OptimisticOptimisation => "optimistic optimisation and local search",
        InitialSearch::SchedulerForEach => "a search for the scheduler of each",
        InitialSearch::StatesAndSchedulersInTurn => "searching states and schedulers in turn",
        InitialSearch::EstimateForEach => "estimating each",
        InitialSearch::EstimatesOfSome => "estimating some, and local search",
    }
}
