use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::Results;
use crate::scenario::{Case, Verdict};
use crate::source::text::printable;

pub fn junit(all: &[Results]) -> anyhow::Result<String> {
    let mut report = Report::new("alio");
    for results in all {
        let scenario = printable(&results.scenario).into_owned();
        let mut suite = TestSuite::new(&scenario);
        suite.set_time(results.took);
        for Case { name, verdict, .. } in &results.cases {
            let (mut status, message) = match verdict {
                Verdict::Passed(_) => (TestCaseStatus::success(), String::new()),
                Verdict::Failed(observed) => (
                    TestCaseStatus::non_success(NonSuccessKind::Failure),
                    format!("expected: {name}; observed: {observed}"),
                ),
                Verdict::Skipped(why) => (TestCaseStatus::skipped(), why.clone()),
            };
            status.set_message(printable(&message).into_owned());
            let mut case = TestCase::new(printable(name).into_owned(), status);
            case.set_classname(&scenario);
            suite.add_test_case(case);
        }
        report.add_test_suite(suite);
    }
    Ok(report.to_string()?)
}
