//! The binary, as users run it.

#![allow(clippy::unwrap_used)]

use std::io::Read;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

const TABLE: &str = "A,B\n1,0\n2,4\n9,2\n";
const NORMAL: &str = "[model]\ntype = 'normal'\nnames = ['a', 'b']\nmean = [10, 20]\ncovariance = [[4, 0], [0, 12]]\n";
const GAMMAS: &str = "[model]\ntype = 'independent'\nmembers = [{ name = 'a', law = 'gamma', shape = 2, scale = 1 }, \
    { name = 'b', law = 'gamma', shape = 3, scale = 2 }]\n";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        [("t.csv", TABLE), ("n.toml", NORMAL), ("g.toml", GAMMAS)]
            .into_iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_riskshare"));
        command.current_dir(self.0.path()).args(line.split(' '));
        command
    }

    /// Standard output and standard error, after the exit status is checked.
    #[track_caller]
    fn run(&self, status: i32, line: &str) -> [String; 2] {
        let output = self.command(line).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "{err}");
        assert!(status == 0 || out.is_empty());
        [out, err]
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(0, &format!("{line} --format json"))[0]).unwrap()
    }
}

#[test]
fn shares_come_as_a_table_csv_or_json() {
    let (folder, line) = (Folder::new(), "share t.csv --rule quota --total 8 --total -2");
    let results = json!([{"total": 8.0, "level": null, "shares": [5.0, 3.0]}, {"total": -2.0, "level": null, "shares": [0.0, -2.0]}]);
    assert_eq!(
        folder.json(line),
        json!({"rule": "squared", "engine": "scenarios", "known": "exact", "warnings": [], "members": ["A", "B"], "results": results})
    );
    assert_eq!(
        folder.run(0, &format!("{line} --format csv"))[0],
        "total,level,A,B\n8.0,,5.0,3.0\n-2.0,,0.0,-2.0\n"
    );
    let [table, notes] = folder.run(0, line);
    assert!(table.contains("member  expected loss    share  % of total\nA             4.00000  5.00000       62.50\n"), "{table}");
    assert!(notes.contains("3 scenarios of A, B"));
}

#[test]
fn many_totals_keep_their_order_and_every_digit() {
    let (folder, totals) = (Folder::new(), (1..100_000).map(|k| f64::from(k).sqrt()));
    folder
        .write("totals.csv", &totals.clone().map(|total| format!("{total}\n")).collect::<String>());
    let found = folder.json("share n.toml --rule proportional --totals totals.csv");
    assert!(
        found["results"]
            .as_array()
            .unwrap()
            .iter()
            .map(|result| result["total"].as_f64().unwrap())
            .eq(totals)
    );
}

#[test]
fn engines_state_their_errors() {
    let (folder, line) = (Folder::new(), "share g.toml --rule euler:wang --total 9");
    let exact = folder.json(line);
    assert!(
        exact["engine"] == "quadrature"
            && exact["results"][0]["error_estimate"].as_f64().unwrap() < 1e-7
    );
    let simulated = folder.json(&format!("{line} --engine simulation --draws 2000 --seed 5"));
    assert_eq!(simulated["results"][0]["standard_errors"].as_array().unwrap().len(), 2);
    let both = folder.json("validate g.toml --rule euler:wang --total 9 --draws 2000 --seed 5");
    assert_eq!(both["results"][0]["shares"], exact["results"][0]["shares"]);
    assert_eq!(both["results"][0]["simulated_shares"], simulated["results"][0]["shares"]);
}

#[test]
fn verbose_lists_the_methods_of_each_question_with_their_failures() {
    let folder = Folder::new();
    folder.write("g.toml", &GAMMAS.replace("scale = 1", "scale = 1, deductible = 1"));
    let [_, err] = folder.run(1, "share g.toml --rule euler:wang --total 1e9 --verbose");
    let (law, means) = err.split_once("question: distorted means").unwrap();
    assert!(law.contains("method: table (scenarios): it needs a table"), "{err}");
    assert!(means.contains("failure: graded-cells: cannot reach"), "{err}");
}

#[test]
fn a_result_by_another_method_than_the_first_names_its_own() {
    let folder = Folder::new();
    let claims = "law = 'compound', frequency = { law = 'poisson', mean = 15 }, \
                  severity = { law = 'gamma', shape = 12, scale = 1, limit = 40 }";
    let other = claims.replace("scale = 1", "scale = 2");
    let members = format!("[{{ name = 'a', {claims} }}, {{ name = 'b', {other} }}]");
    folder.write("c.toml", &format!("[model]\ntype = 'independent'\nmembers = {members}"));
    let answer = folder.json("share c.toml --rule weighted:size-biased --total 600 --total 20");
    let results = &answer["results"];
    let methods = [&answer["method"], &results[0]["method"], &results[1]["method"]];
    assert_eq!(methods, [&json!("graded-cells"), &json!(null), &json!("laplace")]);
}

#[test]
fn capitals_formulas_properties_and_comparisons() {
    let folder = Folder::new();
    assert_eq!(
        folder.json("allocate t.csv --rule euler:var --level 0.5")["results"][0]["shares"],
        json!([2.0, 4.0])
    );
    assert!(folder.run(0, "formula n.toml --rule euler:wang")[0].contains("Hᵢ(s) = μᵢ + bᵢ"));
    assert!(
        folder.run(0, "formula n.toml --rule euler:wang --as sympy")[0].contains("parameters = {")
    );
    let properties = &folder.json("check t.csv --rule euler:var")["properties"];
    assert_eq!(
        [&properties["actuarially_fair"]["holds"], &properties["comonotonic"]["holds"]],
        [true, false]
    );
    assert_eq!(
        [&properties["comonotonic"]["member"], &properties["comonotonic"]["turning_point"]],
        [&json!("B"), &json!(6.0)]
    );
    // Under the tail rule A pays 5.5 + (1 − 8.5)/2.
    let comparison = folder.json("compare t.csv --total 1");
    assert_eq!(
        (&comparison["highest"][0], &comparison["not_applicable"][0]["rule"]),
        (&json!(1.75), &json!("weighted:cte"))
    );
}

#[test]
fn slopes_and_extremes_are_printed() {
    let folder = Folder::new();
    // From the total 6 to 11, the rows go from (2, 4) to (9, 2).
    let line = "share t.csv --rule euler:var --total 7 --slopes";
    let slopes = folder.json(line)["results"][0]["slopes"].clone();
    assert!((slopes[0].as_f64().unwrap() - 1.4).abs() < 1e-15, "{slopes}");
    assert!(folder.run(0, &format!("{line} --format csv"))[0].contains("slope of B"));
    let found = folder.json("allocate t.csv --rule euler:var --between 0.1 0.9");
    assert_eq!(
        [&found["lowest"]["capitals"], &found["highest"]["capitals"]],
        [&json!([1.0, 0.0]), &json!([9.0, 4.0])]
    );
}

#[test]
fn a_pool_is_described_and_chosen_rules_are_compared() {
    let folder = Folder::new();
    // The totals are 1, 6 and 11, and A's losses 1, 2 and 9.
    let [csv, _] = folder.run(0, "describe t.csv --level 0.5 --total 6 --format csv");
    assert!(
        csv.contains("\nA,var,0.5,2.0,,\n")
            && csv.contains("\n,mean,,6.0,,\n")
            && csv.contains("\n,cdf,6.0,0.666666666666666"),
        "{csv}"
    );
    let described: Value = serde_json::from_str(
        &folder.run(0, "describe n.toml --level 0.5 --measure wang --format json")[0],
    )
    .unwrap();
    assert_eq!(
        (&described["total"]["sd"], &described["members"][1]["figures"][3]["value"]),
        (&json!(4.0), &json!(20.0))
    );
    assert!(
        folder.run(0, "describe g.toml --engine simulation --draws 500")[0]
            .contains("sampled, standard error up to")
    );
    assert!(folder.run(1, "describe t.csv --level 99")[1].contains("between 0 and 1"));
    let [two, _] = folder.run(0, "compare t.csv --total 6 --rules quota,euler:var --format csv");
    assert_eq!(
        two.lines().map(|line| line.split(',').next().unwrap()).collect::<Vec<_>>(),
        ["rule", "squared", "euler:var", "lowest", "highest"]
    );
}

#[test]
fn a_bill_is_in_decimal_strings() {
    let folder = Folder::new();
    folder.write("claims.csv", "member,loss\nA,10\n");
    let members = json!([
        {"member": "A", "loss": "10.00", "share": "6.67", "transfer": "-3.33"},
        {"member": "B", "loss": "0.00", "share": "3.33", "transfer": "3.33"},
    ]);
    assert_eq!(
        folder.json("settle t.csv --rule proportional --losses claims.csv")["members"],
        members
    );
}

#[test]
fn a_refusal_or_a_warning_says_what_to_do() {
    let folder = Folder::new();
    folder.write("laws.csv", "name,law,mean,cv\na,gamma,5,0.5\nb,gamma,3,1.5\n");
    folder.write("bare.toml", NORMAL.trim_start_matches("[model]"));
    folder.write("bill.csv", "Line,Amount\nA,1\nB,2\n");
    for (status, line, advice) in [
        (1, "share t.csv --rule euler:wang --total 5 --total 12", "--outside proportional"),
        (1, "share t.csv --rule euler:wnag --total 5", "did you mean `euler:wang`"),
        (1, "share t.csv --rule quota --total nan", "finite"),
        (1, "share t.csv --rule quota --total 5 --columns A,C", "the choices are A, B"),
        (1, "allocate t.csv --rule quota --level 0.5", "no level"),
        (1, "formula t.csv --rule euler:wang", "no formula"),
        (
            1,
            "share g.toml --rule euler:wang --total 5 --engine simulation --draws 999999999999",
            "limit",
        ),
        (2, "share t.csv --total 5", "--rule"),
        (2, "share t.csv --rule quota", "--total"),
        (2, "share t.csv --rule quota --total 4,000", "no thousands separator"),
        (2, "allocate t.csv --rule euler:var --level high", "such as 4000"),
        (2, "share t.csv --rule quota --total 4 --caps A=3", "in the members' order"),
        (0, "share t.csv --rule quota --total 4 --caps 5,000", "warning: `000`"),
        (0, "report t.csv --output page.pdf", "is HTML"),
        (1, "describe laws.csv", "as `members` in a pool file"),
        (1, "describe bare.toml", "the line `[model]`"),
        (1, "settle t.csv --rule quota --losses bill.csv", "the columns `member` and `loss`"),
    ] {
        assert!(folder.run(status, line)[1].contains(advice), "{line}");
    }
    for line in ["share t.csv --rule quota --total 4 --caps 100,0.5", "report t.csv -o page.HTML"] {
        assert!(!folder.run(0, line)[1].contains("warning"), "{line}");
    }
}

#[test]
fn names_stay_text_in_every_output() {
    let folder = Folder::new();
    folder.write("odd.csv", "=1+1,<b>,\"x\u{1b}[31m\u{9b},y\"\n1,2,0\n4,3,5\n");
    folder.write("claims.csv", "member,loss\n<b>,10\n");
    for command in [
        "share --total 5",
        "check",
        "compare --total 5",
        "settle --losses claims.csv",
        "validate --draws 99",
    ] {
        for format in ["table", "csv", "json"] {
            let [out, err] =
                folder.run(0, &format!("{command} odd.csv --rule quota --format {format}"));
            assert!(!(out.clone() + &err).contains(['\u{1b}', '\u{9b}']), "{command} as {format}");
            assert!(
                format != "csv"
                    || !out
                        .split([',', '\n'])
                        .any(|cell| cell.trim_start_matches('"').starts_with('='))
            );
        }
    }
    assert_eq!(
        folder.json("share odd.csv --rule quota --total 5")["members"][2],
        "x\u{1b}[31m\u{9b},y"
    );
    let [page, _] = folder.run(0, "report odd.csv --rule quota --output - --title <i>");
    assert!(
        page.contains("&lt;b&gt;")
            && !["<b>", "<i>", "<script", "\u{1b}", "NaN"].iter().any(|text| page.contains(text))
    );
}

#[test]
fn a_report_replaces_its_file_whole_and_never_an_input() {
    let folder = Folder::new();
    folder.write("p.toml", "[model]\ntype = 'scenarios'\nfile = 't.csv'\n");
    folder.run(1, "report p.toml --output ./t.csv");
    assert_eq!(folder.read("t.csv"), TABLE);
    folder.write("page.html", "old");
    folder.run(1, "report n.toml --rule weighted:size-biased --output page.html");
    assert_eq!(folder.read("page.html"), "old");
    folder.run(0, "report n.toml --output page.html");
    assert!(folder.read("page.html").ends_with("</html>\n"));
}

#[test]
fn a_fit_writes_both_files_or_neither_and_never_an_input() {
    let folder = Folder::new();
    let claims = "member,period,loss\na,1,10\na,2,35\nb,2,70\nb,1,22\nb,2,9\n";
    folder.write("p-members.csv", claims);
    assert!(folder.run(1, "fit p-members.csv --output p.toml")[1].contains("is an input"));
    assert!(folder.read("p-members.csv") == claims && !folder.0.path().join("p.toml").exists());
    let fit = folder.json("fit p-members.csv --severity gamma --output q.toml --report q.html");
    // A gamma law's likeliest mean is the sample's, and each member has half of 2.5 claims a period.
    let means = folder.json("describe q.toml")["members"][1]["mean"].as_f64().unwrap();
    assert!((means - 36.5).abs() < 1e-6 && fit["members"][1]["expected_loss"] == means);
    assert!(
        folder.read("q.html").contains("<svg")
            && folder.run(0, "fit p-members.csv")[0].contains("AIC")
    );
}

const LAYERS: &str = "[model]\ntype = 'scenarios'\nfile = 't.csv'\ngroups = 'sides.csv'\n[rule]\nname = 'proportional'\n\
    [[layers]]\nname = 'top'\nper = 'year'\nattachment = 6\npaid_by = 'reinsurer'\npremium = 2.2\n[fund]\ncontribution = 5\n";

fn layered() -> Folder {
    let folder = Folder::new();
    folder.write("sides.csv", "member,side\nB,east\nA,east\n");
    folder.write("p.toml", LAYERS);
    folder
}

#[test]
fn layers_and_groups_reach_the_bill() {
    let folder = layered();
    // Only the year (9, 2) reaches the layer, and the VaR of what is left is 6.
    let all = &folder.json("allocate p.toml --layer all --level 0.9")["results"][0];
    let near = |value: &Value, expected: f64| (value.as_f64().unwrap() - expected).abs() < 1e-12;
    assert!(
        near(&all["layers"]["top"][0], 1.8)
            && near(&all["total"], 8.2)
            && near(&all["groups"]["side"]["east"], 8.2),
        "{all}"
    );
    assert!(near(&folder.json("describe p.toml --layer all")["layers"][0]["reached"], 1.0 / 3.0));
    folder.write("claims.csv", "Who,loss\nA,4\nA,3.5\nstranger,1\n");
    folder.write("paid.csv", "member,prepaid\nA,5\n");
    let line = "settle p.toml --claims claims.csv --claim-columns member=Who --prepaid paid.csv";
    assert!(folder.run(1, line)[1].contains("line 4"));
    let bill = folder.json(&format!("{line} --skip-unmatched"));
    assert_eq!(
        [
            &bill["ceded"],
            &bill["members"][0]["layers"]["top"],
            &bill["members"][0]["call"],
            &bill["groups"]["side"]["east"]["share"]
        ],
        ["1.50", "1.80", "0.45", "8.20"]
    );
    folder.write("years.csv", "member,period,loss\nA,1,1\nB,3,9\n");
    let books = folder.json("settle p.toml --claims years.csv");
    assert_eq!([0, 1, 2].map(|k| books["periods"][k]["fund"].clone()), ["4.00", "9.00", "8.00"]);
    assert!(near(&folder.json("fund p.toml --years 1")["years"][0]["ruin"], 2.0 / 3.0));
    assert!(folder.run(1, "share p.toml --layer all --total 3")[1].contains("pick one layer"));
}

#[test]
fn what_output_wrote_serves_as_last_times_shares() {
    let folder = Folder::new();
    for file in ["last.csv", "last.json"] {
        folder.run(0, &format!("share t.csv --rule pro-rata --total 8 --slopes --output {file}"));
        let line =
            format!("share t.csv --rule proportional --previous {file} --max-change 25% --total");
        assert_eq!(folder.json(&format!("{line} 9"))["results"][0]["shares"], json!([5.0, 4.0]));
        assert!(folder.run(1, &format!("{line} 12"))[1].contains("is 0.5"));
    }
}

#[test]
fn a_statement_has_no_other_members_name_and_a_safe_file_name() {
    let folder = Folder::new();
    folder.write("odd.csv", "../<north>,CON,con.\n1,2,0\n4,3,5\n2,9,1\n");
    folder.run(0, "report odd.csv --level 0.7 --since odd.csv --contribution 9 --statements out");
    let page = folder.read("out/1-north.html");
    assert!(
        page.contains("../&lt;north&gt;") && page.contains("What moved") && !page.contains("CON")
    );
    assert!(folder.read("out/2-CON.html") != folder.read("out/3-con.html"));
    let [page, _] = layered().run(0, "report p.toml --level 0.9 --since p.toml --output -");
    let places = [
        "The contributions",
        "What pooling saves",
        "The layers",
        "by side",
        "The fund",
        "Why the bills moved",
        "Other rules",
    ];
    assert!(places.map(|heading| page.find(heading).unwrap()).is_sorted());
}

#[test]
fn a_closed_pipe_is_a_quiet_exit() {
    let folder = Folder::new();
    folder.write("totals.csv", &"31.5\n".repeat(100_000));
    let mut command = folder.command("share n.toml --rule quota --totals totals.csv --format csv");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 5]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

#[test]
fn every_command_has_an_example_and_completes() {
    let folder = Folder::new();
    let [script, _] = folder.run(0, "completions bash");
    for command in [
        "fit",
        "fund",
        "explain",
        "share",
        "allocate",
        "formula",
        "validate",
        "check",
        "compare",
        "settle",
        "report",
        "rules",
        "completions",
    ] {
        assert!(
            folder.run(0, &format!("{command} --help"))[0]
                .contains(&format!("riskshare {command}"))
                && script.contains(command)
        );
    }
    assert!(
        script.contains("holistic:wang") && folder.run(0, "rules")[0].contains("squared (quota)")
    );
}

#[test]
fn results_go_to_a_file_whole_or_not_at_all() {
    let (folder, line) = (Folder::new(), "share t.csv --rule quota --total 8");
    folder.run(0, &format!("{line} --output out.csv"));
    assert_eq!(folder.read("out.csv"), "total,level,A,B\n8.0,,5.0,3.0\n");
    folder.run(1, "share t.csv --rule euler:wang --total 8 --total 99 --output out.csv");
    assert_eq!(folder.read("out.csv"), "total,level,A,B\n8.0,,5.0,3.0\n");
    folder.run(1, &format!("{line} --output t.csv"));
    assert_eq!(folder.read("t.csv"), TABLE);
    folder.run(2, &format!("{line} --output out.txt"));
    if cfg!(feature = "parquet") {
        folder.run(0, &format!("{line} --output out.parquet"));
        let again = folder.json("share out.parquet --columns A,B --rule proportional --total 16");
        assert_eq!(again["results"][0]["shares"], json!([10.0, 6.0]));
    }
}

#[test]
fn bounds_cover_and_stand_alone_capitals() {
    let folder = Folder::new();
    let first = |line: &str| folder.json(line)["results"][0].clone();
    assert_eq!(
        first("share t.csv --rule quota --total 8 --caps 4.5,inf")["shares"],
        json!([4.5, 3.5])
    );
    let covered = first("share t.csv --rule euler:var --total 9 --retention 5.5");
    assert_eq!((&covered["total"], &covered["ceded"]), (&json!(9.0), &json!(3.5)));
    assert_eq!(
        first("allocate t.csv --rule euler:var --level 0.9 --stand-alone")["stand_alone"],
        json!([9.0, 4.0])
    );
    assert!(
        folder.run(0, "allocate t.csv --rule euler:var --level 0.9 --stand-alone")[0]
            .contains("benefit of pooling")
    );
    assert!(
        folder.run(1, "share t.csv --rule quota --total 8 --errors")[1].contains("at least 64")
    );
    assert!(folder.run(1, "share n.toml --rule quota --total 8 --errors")[1].contains("table"));

    folder.write(
        "m.csv",
        "name,law,mean,cap,floor\na,exponential,1,,2\nb,exponential,1,3,\nc,exponential,2,,\n",
    );
    folder.write("m.toml", "[model]\ntype = 'independent'\nmembers = 'm.csv'\n");
    assert_eq!(
        first("share m.toml --rule proportional --total 5")["shares"],
        json!([2.0, 1.0, 2.0])
    );
    assert_eq!(
        first("share m.toml --rule proportional --total 15")["shares"],
        json!([4.0, 3.0, 8.0])
    );
}

#[test]
fn a_pool_file_holds_every_option_of_its_rule() {
    let folder = Folder::new();
    let rule = "[rule]\nname = 'euler:var'\nsmooth = true\noutside = 'proportional'\n";
    folder.write("p.toml", &format!("[model]\ntype = 'scenarios'\nfile = 't.csv'\n{rule}"));
    let line = "share t.csv --rule euler:var --outside proportional --total 6 --total 22";
    let stored = folder.json("share p.toml --total 6 --total 22");
    assert_eq!(stored, folder.json(&format!("{line} --smooth")));
    assert_ne!(stored["results"][0], folder.json(line)["results"][0]);
    folder.run(1, "share p.toml --total 22 --outside refuse");
}

#[test]
fn the_readme_shows_what_its_commands_print() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let readme = std::fs::read_to_string(root.join("README.md")).unwrap();
    let blocks = |kind: &'static str| {
        readme.split("```").filter_map(move |block| block.strip_prefix(kind).map(str::trim))
    };
    assert_eq!(blocks("text").count(), 2);
    for (commands, shown) in blocks("sh").zip(blocks("text")) {
        let first = commands.split(['#', '\n']).next().unwrap().trim();
        let line =
            first.trim_start_matches("cargo run --release -- ").trim_start_matches("riskshare ");
        let output = Folder::new().command(line).current_dir(&root).output().unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(printed.starts_with(shown.trim_end_matches(['…', ' '])), "{printed}");
    }

    let (folder, mut lines) = (Folder::new(), blocks("sh").nth(2).unwrap().lines());
    let claims = "a,1,90\nb,1,40\na,1,150\nb,2,70\na,2,110\na,2,20\n";
    folder.write("claims.csv", &format!("member,period,loss\n{claims}"));
    folder.write("exposures.csv", "member,period,value\na,1,2\nb,1,1\na,2,2\nb,2,1\n");
    folder.write("this-year.csv", "member,loss\na,100\nb,130.5\n");
    let run = |line: &str| {
        let [printed, _] =
            folder.run(0, line.split('#').next().unwrap()["riskshare".len()..].trim());
        printed
    };
    run(lines.next().unwrap());
    let added = "[rule]\nname = 'euler:wang'\n[[layers]]\nname = 'own'\nper = 'claim'\nlimit = 10\npaid_by = 'member'\n";
    folder.write("pool.toml", &(folder.read("pool.toml") + added));
    assert!(lines.skip(1).map(run).last().unwrap().contains("230.50"));
}

#[test]
fn spellings_of_one_label_are_one_and_a_row_of_totals_is_no_member() {
    let folder = Folder::new();
    folder.write("sides.csv", "member,side\nA,Up\nB,UP\n");
    let grouped = folder.json("share t.csv --rule quota --total 8 --groups sides.csv --by side");
    assert_eq!(grouped["members"], json!(["Up"]));

    folder.write("claims.csv", "member,period,loss\na,1,90\nb,1,40\nA,1,150\n");
    folder.write("values.csv", "member,period,value\na,1,2\nb,1,3\nTotal,2,5\n");
    for flags in ["", " --members values.csv --exposure value"] {
        let fit = folder.json(&format!("fit claims.csv --severity lognormal{flags}"));
        let claims = fit["members"].as_array().unwrap().iter().map(|own| own["claims"].as_f64());
        assert_eq!(claims.collect::<Vec<_>>(), [Some(2.0), Some(1.0)]);
    }
}
