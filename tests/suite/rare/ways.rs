//! Events that can come about in several ways, of which tuning would find only one.

use super::{COIN, COUNTER, assert_finds, assert_says, words};
use crate::common::{assert_covers, check, interval, number};

/// Three parts that fail and are mended apart. The first is the nearest to giving out in steps, and the least likely to.
const PLANT: &str = "ctmc
    module valves v : [0..2]; [] v<2 -> 1e-5 : (v'=v+1); [] v>0 -> 1 : (v'=v-1); endmodule
    module pumps p : [0..5]; [] p<5 -> 0.01*(5-p) : (p'=p+1); [] p>0 -> 1 : (p'=p-1); endmodule
    module tank t : [0..8]; [] t<8 -> 0.3 : (t'=t+1); [] t>0 -> 3 : (t'=t-1); endmodule";

/// All machines go down while the one worker is busy with the roof, or else with the door.
const SHOP: &str = "ctmc
    module shop
        down : [0..8];
        job : [0..4];
        [] down<8 -> 0.002*(8-down) : (down'=down+1);
        [] job=0 & down>0 -> 10 : (job'=1);
        [] job=1 -> 2 : (job'=0) & (down'=down-1);
        [mend_roof] job=0 -> 10 : (job'=2);
        [roof_done] job=2 -> 0.125 : (job'=0);
        [mend_door] job=0 -> 10 : (job'=3);
        [door_done] job=3 -> 0.25 : (job'=0);
    endmodule
    module roof
        leaks : bool;
        [] !leaks -> 2e-4 : (leaks'=true);
        [mend_roof] leaks -> true;
        [roof_done] leaks -> (leaks'=false);
    endmodule
    module door
        sticks : bool;
        [] !sticks -> 5e-4 : (sticks'=true);
        [mend_door] sticks -> true;
        [door_done] sticks -> (sticks'=false);
    endmodule";

/// Three rare steps release a brake, after which the product comes fast.
const CELL: &str = "ctmc
    module cell
        brake : [0..3] init 3;
        product : [0..6];
        [] brake>0 -> 0.002 : (brake'=brake-1);
        [] product<6 -> (brake=0 ? 2 : 0.002) : (product'=product+1);
    endmodule";

fn exact(model: &str, query: &str) -> f64 {
    number(&check(model, query, &words("--method exact"))["value"])
}

#[test]
fn every_alternative_of_a_goal_is_counted() {
    for query in ["P=? [ F<=10 v=2 | p=5 | t=8 ]", "P=? [ !(G<=10 v<2 & !(p=5 | t=8)) ]", "P=? [ F[9,10] v=2 | t=8 ]"] {
        let result = check(PLANT, query, &words("--method cross-entropy"));
        assert_finds(&result, "cross-entropy", exact(PLANT, query), 0.1);
        assert!(result["ways"].as_array().unwrap().len() >= 2, "{result:#}");
    }
}

#[test]
fn alternatives_that_overlap_are_counted_once() {
    // A run of six heads from the first toss or from the second; and one that is part of the other.
    for (query, expected) in [
        ("P=? [ (X (G<=5 heads)) | (X X (G<=5 heads)) ]", 2e-6 - 1e-7),
        ("P=? [ (X (G<=7 heads)) | (X (G<=5 heads)) ]", 1e-6),
    ] {
        for method in ["cross-entropy", "splitting"] {
            assert_finds(&check(COIN, query, &["--method", method]), method, expected, 0.1);
        }
    }
}

#[test]
fn a_way_that_lasts_and_one_that_arrives_add_up() {
    let result = check(COUNTER, "P=? [ (F<=1 n=12) | (G<=21 n=0) ]", &words("--relative 0.1"));
    assert_covers(&result, super::poisson_tail() + (-21f64).exp());
    assert!(interval(&result).1 < 2e-9, "{result:#}");
}

#[test]
fn a_fixed_number_of_paths_is_shared_among_the_ways() {
    let query = "P=? [ F<=10 p=5 | t=8 ]";
    let result = check(PLANT, query, &words("--method cross-entropy --samples 50000"));
    assert_covers(&result, exact(PLANT, query));
    assert!((number(&result["diagnostics"]["samples"]) - 50_000.0).abs() <= 1.0, "{result:#}");
}

#[test]
fn a_way_that_is_not_found_leaves_the_upper_end_open() {
    let query = "P=? [ F<=0.01 t=2 & p=1 | p+t=40 ]";
    assert_finds(&check(PLANT, query, &words("--method cross-entropy")), "cross-entropy", exact(PLANT, query), 0.1);
    // No graph of a few variables shows that this one is impossible.
    let model = COUNTER.replace("n : [0..12];", "n : [0..12]; m : int;");
    let result = check(&model, "P=? [ F<=1 n=12 | m=7 ]", &words("--method cross-entropy"));
    assert_covers(&result, super::poisson_tail());
    assert!(interval(&result).1 > 1e-5, "{result:#}");
    assert_says(&result, "warnings", "no path was found to m=7");
}

#[test]
fn a_route_that_the_first_bias_hides_is_found() {
    let query = "P=? [ F<=20 down=8 ]";
    assert_finds(&check(SHOP, query, &words("--relative 0.1")), "cross-entropy", exact(SHOP, query), 0.1);
}

#[test]
fn a_detour_through_a_catalyst_is_found() {
    let query = "P=? [ F<=2 product=6 ]";
    let result = check(CELL, query, &words("--relative 0.1"));
    assert_finds(&result, "cross-entropy", exact(CELL, query), 0.1);
    assert_says(&result, "notes", "the route through brake<=0");
}

#[test]
fn a_way_with_a_time_bound_keeps_it_beside_one_without() {
    let model = "ctmc
        module fuse x : [0..3]; [] x<3 -> 1.5 : (x'=x+1); [] x>0 & x<3 -> 1 : (x'=x-1); endmodule
        module drip y : [0..7]; [] y<7 & x<3 -> 0.02 : (y'=y+1); endmodule";
    // Seven drips are rare even on a path that lasts, so the two hardly overlap.
    let expected = exact(model, "P=? [ G<=40 x<3 ]") + exact(model, "P=? [ F y=7 ]");
    let result = check(model, "P=? [ (G<=40 x<3) | (F y=7) ]", &words("--method splitting --relative 0.2"));
    assert_covers(&result, expected);
    assert!(interval(&result).1 < 1.5 * expected, "{result:#}");
}

#[test]
fn a_way_that_another_sets_off_is_tuned_to_come_first() {
    let model = "ctmc
        module dam x : [0..6]; [] x<6 -> 0.03 : (x'=x+1); [] x>0 & x<6 -> 1 : (x'=x-1); endmodule
        module river y : [0..12]; [] y<12 -> (x=6 ? 100 : 0.2) : (y'=y+1); [] y>0 -> 1 : (y'=y-1); endmodule";
    let query = "P=? [ F<=20 x=6 | y=12 ]";
    assert_finds(&check(model, query, &words("--method cross-entropy")), "cross-entropy", exact(model, query), 0.1);
}

#[test]
fn a_fault_beyond_the_event_does_not_stop_tuning() {
    let guarded = "ctmc
        module fast x : [0..2]; [] x<2 -> (x=2 ? 5 : 1e-4) : (x'=x+1); [] x=1 -> 1 : (x'=0); endmodule
        module slow y : [0..8]; [] y<8 -> 0.1 : (y'=y+1); [] y>0 -> 1 : (y'=y-1); endmodule";
    let query = "P=? [ F<=10 x=2 | y=8 ]";
    let result = check(&guarded.replace("x<2", "true"), query, &words("--method cross-entropy"));
    assert_finds(&result, "cross-entropy", exact(guarded, query), 0.1);
}

#[test]
fn a_small_gain_on_every_step_is_found_and_so_is_a_halt_to_repairs() {
    for (failure, repair) in [("(b>=4 ? 0.3 : 0.06)", "a>0"), ("0.06", "a>0 & b<4")] {
        let model = format!(
            "ctmc
            module parts a : [0..9]; [] a<9 -> {failure} : (a'=a+1); [] {repair} -> 1 : (a'=a-1); endmodule
            module heat b : [0..4]; [] b<4 -> 0.008 : (b'=b+1); [] b>0 -> 0.05 : (b'=b-1); endmodule"
        );
        let query = "P=? [ F<=50 a=9 ]";
        let result = check(&model, query, &words("--method cross-entropy --relative 0.2"));
        assert_covers(&result, exact(&model, query));
        assert!(interval(&result).1 < 2.0 * interval(&result).0, "{result:#}");
        assert_says(&result, "notes", "the route through b>=4");
    }
}

#[test]
fn a_catalyst_counts_after_it_has_lapsed() {
    let model = "ctmc
        module spark a : [0..2]; [] a<2 -> 0.001 : (a'=a+1); [] a>0 -> 1 : (a'=a-1); endmodule
        module fire b : [0..12]; [] b<12 -> (a=2 ? 20 : 0.2) : (b'=b+1); [] b>0 -> 1 : (b'=b-1); endmodule";
    let query = "P=? [ F[18,20] b=12 ]";
    let result = check(model, query, &words("--method cross-entropy"));
    assert_covers(&result, exact(model, query));
    assert!(interval(&result).1 < 1.3 * interval(&result).0, "{result:#}");
}
