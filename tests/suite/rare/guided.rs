//! The guided method, on events with several routes, on every kind of formula, and as a check on the other methods.

use super::{COIN, COUNTER, TOP, WALK, assert_finds, assert_says, example, poisson_tail, reaching, words};
use crate::common::{Scratch, assert_covers, check, interval, number, refusal};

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

#[track_caller]
fn assert_guided(model: &str, query: &str, expected: f64) {
    assert_finds(&check(model, query, &words("--method guided --relative 0.15")), "guided", expected, 0.15);
}

#[track_caller]
fn assert_as_exact(model: &str, query: &str) {
    assert_guided(model, query, exact(model, query));
}

/// Copies of a module, with each `#` replaced by the number of the copy; and the sum of a variable over them.
fn copies(count: usize, module: &str, variable: &str) -> (String, String) {
    let each = |text: &str| (0..count).map(|copy| text.replace('#', &copy.to_string())).collect::<Vec<_>>();
    (each(module).join("\n"), each(variable).join("+"))
}

fn binomial_tail(count: i32, chance: f64, least: i32) -> f64 {
    let choose = |k: i32| (0..k).map(|at| f64::from(count - at) / f64::from(at + 1)).product::<f64>();
    (least..=count).map(|k| choose(k) * chance.powi(k) * (1.0 - chance).powi(count - k)).sum()
}

#[test]
fn every_alternative_of_a_goal_is_counted() {
    assert_as_exact(PLANT, "P=? [ F<=10 v=2 | p=5 | t=8 ]");
    assert_as_exact(PLANT, "P=? [ !(G<=10 v<2 & !(p=5 | t=8)) ]");
}

#[test]
fn windows_that_open_late_are_kept() {
    assert_as_exact(PLANT, "P=? [ F[9,10] v=2 | t=8 ]");
    assert_as_exact(PLANT, "P=? [ F[3,3] p>=3 & t>=3 ]");
    assert_as_exact(PLANT, "P=? [ t>0 | p=0 U[2,4] p=4 ]");
    assert_as_exact(WALK, "P=? [ x>0 U>=40 x=12 ]");
    assert_guided(COIN, "P=? [ F[7,7] heads ]", 0.1);
}

#[test]
fn events_that_must_last_are_found() {
    assert_guided(COUNTER, "P=? [ G<=40 n<=2 ]", (-40f64).exp() * (1.0 + 40.0 + 800.0));
    assert_guided(COIN, "P=? [ G<=200 !heads ]", 0.9f64.powi(200));
    assert_guided(WALK, "P=? [ G x>0 ]", reaching(20));
}

#[test]
fn nested_formulas_are_followed() {
    // A run of twelve heads begins with the first toss, or after tails with one of the next 99.
    assert_guided(COIN, "P=? [ F<=100 G<=11 heads ]", 1e-12 * (1.0 + 99.0 * 0.9));
    assert_guided(COIN, "P=? [ (X (G<=5 heads)) | (X X (G<=5 heads)) ]", 2e-6 - 1e-7);
    assert_guided(WALK, "P=? [ F (x=6 & (F (x=2 & (F x=8)))) ]", reaching(6) * reaching(8) / reaching(2));
    assert_guided(COUNTER, "P=? [ (F<=1 n=12) | (G<=21 n=0) ]", poisson_tail() + (-21f64).exp());
}

#[test]
fn routes_that_start_unpromisingly_are_found() {
    assert_as_exact(SHOP, "P=? [ F<=20 down=8 ]");
    assert_as_exact(CELL, "P=? [ F<=2 product=6 ]");
    let model = "ctmc
        module spark a : [0..2]; [] a<2 -> 0.001 : (a'=a+1); [] a>0 -> 1 : (a'=a-1); endmodule
        module fire b : [0..12]; [] b<12 -> (a=2 ? 20 : 0.2) : (b'=b+1); [] b>0 -> 1 : (b'=b-1); endmodule";
    assert_as_exact(model, "P=? [ F[18,20] b=12 ]");
}

#[test]
fn a_route_on_which_several_parts_fail_first_is_found() {
    let part = |name: &str, failure: &str, repair: f64| {
        format!(
            "module {name}s# {name}# : [0..1]; [] {name}#=0 -> {failure} : ({name}#'=1); [] {name}#=1 -> {repair} : ({name}#'=0); endmodule"
        )
    };
    let (fans, _) = copies(3, &part("fan", "3e-4", 0.2), "");
    let rest = format!("ctmc formula failure = fan0=1 & fan1=1 & fan2=1 ? 0.08 : 4e-4; {fans}");
    let (disks, lost) = copies(20, &part("disk", "failure", 0.5), "disk#");
    let counted = "module disks n : [0..20]; [] n<20 -> (20-n)*failure : (n'=n+1); [] n>0 -> n/2 : (n'=n-1); endmodule";
    let expected = exact(&format!("{rest} {counted}"), "P=? [ F<=50 n>=7 ]");
    assert_guided(&format!("{rest} {disks}"), &format!("P=? [ F<=50 {lost}>=7 ]"), expected);
}

#[test]
fn wide_synchronisations_stay_factored() {
    let module = "module m# x# : [0..1]; [tick] x#=0 -> 0.002 : (x#'=1) + 0.998 : true; [tick] x#=1 -> true; endmodule";
    let (modules, sum) = copies(30, module, "x#");
    let expected = binomial_tail(30, 1.0 - 0.998f64.powi(40), 11);
    assert_guided(&format!("dtmc {modules}"), &format!("P=? [ F<=40 {sum}>=11 ]"), expected);
}

#[test]
fn steps_that_change_nothing_cost_nothing() {
    let model = "dtmc module m x : [0..4]; [] x<4 -> 1e-9 : (x'=x+1) + (1-1e-9) : true; endmodule";
    let result = check(model, "P=? [ F<=10000000 x=4 ]", &words("--method guided"));
    // The Poisson approximation is good to a millionth here.
    assert_finds(&result, "guided", (-0.01f64).exp() * 1e-8 / 24.0 * (1.0 + 0.01 / 5.0), 0.1);
}

#[test]
fn paths_that_are_caught_for_ever_count_as_misses() {
    let model = format!("{WALK} module clock tick : [0..2]; [] true -> (tick'=mod(tick+1, 3)); endmodule");
    assert_guided(&model, TOP, reaching(20));
}

#[test]
fn a_scheduler_makes_the_choices() {
    let arguments = "-c infect=0.01,detect=0.5 --method guided";
    let result = example("virus", r#"Pmax=? [ F<=20 "target_infected" ]"#, arguments);
    assert_covers(&result, 3.047801686e-7);
    assert!(interval(&result).0 > 2.4e-7 && result["method"] == "guided", "{result:#}");
}

#[test]
fn a_method_that_misses_a_route_is_contradicted() {
    let query = "P=? [ F<=2 product=6 ]";
    let result = check(CELL, query, &words("--method splitting --score product --relative 0.3"));
    assert_covers(&result, exact(CELL, query));
    assert_says(&result, "warnings", "the guided method disagrees");
    let query = "P=? [ F<=10 v=2 | p=5 | t=8 ]";
    assert_covers(&check(PLANT, query, &words("--method cross-entropy")), exact(PLANT, query));
}

#[test]
fn a_fault_is_reported_unless_it_lies_beyond_the_event() {
    let model = COUNTER.replace("n<12", "true");
    assert_guided(&model, "P=? [ F<=1 n=12 ]", poisson_tail());
    assert!(refusal(&model, "P=? [ F<=1 n=13 ]", &words("--method guided")).contains("n is set to 13"));
}

#[test]
fn a_time_limit_ends_the_search_for_a_first_hit() {
    let scratch = Scratch::new();
    let model = scratch.write("walk.prism", WALK.replace("0.2", "0.4999").replace("top = 20", "top = 100000"));
    let arguments = ["-p", "P=? [ F x=top ]", "--method", "guided", "--time-limit", "1"];
    let result = crate::common::check_file(model, &arguments).remove(0);
    assert_covers(&result, 4e-4 / (0.5001f64 / 0.4999).powi(100_000));
    assert_says(&result, "warnings", "plain paths");
}
