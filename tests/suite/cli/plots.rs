//! `--plot`.

use super::{folder, run};
use crate::common::Scratch;

fn read(scratch: &Scratch, name: &str) -> String {
    std::fs::read_to_string(scratch.path().join(name)).unwrap()
}

#[test]
fn a_range_is_drawn_with_bands_titles_and_a_legend() {
    let scratch = folder();
    run(&scratch, "check sender.prism sender.props --select soon -c N=1:2,k=0:8 --seed 1 --plot a.svg", &[]).success();
    let svg = read(&scratch, "a.svg");
    for text in ["P=? [ F&lt;=k &quot;done&quot; ]", "\nk\n", "probability", "N=1", "N=2", "99% confidence"] {
        assert!(svg.contains(text), "{text} is not in {svg}");
    }
    assert_eq!((svg.matches("<polygon").count(), svg.matches("<circle").count()), (2, 18));
}

#[test]
fn a_png_has_the_curve_in_it() {
    let scratch = folder();
    run(&scratch, "check sender.prism sender.props --select tries -c N=1:3 --method exact --plot a.PNG", &[]).success();
    let file = std::io::Cursor::new(std::fs::read(scratch.path().join("a.PNG")).unwrap());
    let mut image = png::Decoder::new(file).read_info().unwrap();
    let mut pixels = vec![0; image.output_buffer_size().unwrap()];
    image.next_frame(&mut pixels).unwrap();
    assert!(pixels.chunks(3).filter(|pixel| *pixel == [0, 114, 178]).count() > 2000);
}

#[test]
fn odd_values_can_be_drawn() {
    let scratch = folder();
    for query in ["0*k", "1/k", "0/(k*0)", "k=1", "1e308*(k-1)", "pow(1e-150, k)", "1e17+k", "1e-320*k"] {
        run(&scratch, "check sender.prism sender.props -c N=1,k=0:2 --plot a.svg -p", &[query]).success();
        assert!(read(&scratch, "a.svg").contains("<polyline"), "{query}");
    }
}

#[test]
fn a_search_over_initial_states_is_drawn() {
    let scratch = Scratch::new();
    let model = "dtmc module m x : [0..4]; y : [0..3]; s : [0..2];
        [] s=0 -> (x+y)/8 : (s'=1) + 1-(x+y)/8 : (s'=2); endmodule init s=0 endinit";
    scratch.write("m.prism", model);
    let query = ["-p", "filter(max, P=? [ X s=1 ], \"init\")"];
    run(&scratch, "check m.prism --seed 1 --budget 1e4 --plot two.svg", &query).success();
    run(&scratch, "check m.prism --seed 1 --budget 1e4 --plot one.svg --plot-over y", &query).success();
    let axes = |name| ["initial x", "initial y"].map(|title| read(&scratch, name).contains(title));
    assert_eq!((axes("two.svg"), axes("one.svg")), ([true, true], [false, true]));
}

#[test]
fn with_nothing_to_draw_the_results_still_come() {
    let scratch = folder();
    let ran = run(&scratch, "check sender.prism sender.props --select tries -c N=1 --plot a.svg", &[]);
    assert!(ran.out.contains("tries") && ran.failure(1).contains("nothing to plot"));
    assert!(!scratch.path().join("a.svg").exists());
}

#[test]
fn paths_and_summaries_are_drawn() {
    let scratch = folder();
    run(&scratch, "simulate sender.prism -c N=5 --paths 3 --rewards tries --plot paths.svg", &[]).success();
    run(&scratch, "simulate sender.prism -c N=5 --summary --plot mean.svg", &[]).success();
    assert!(read(&scratch, "paths.svg").contains("R{tries}") && read(&scratch, "mean.svg").contains("<polygon"));
}
