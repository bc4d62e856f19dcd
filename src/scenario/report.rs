//! Scenarios' results, for people and as JUnit XML.

use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::{Case, Verdict};
use crate::source::text::printable;

pub struct Results {
    pub scenario: String,
    pub cases: Vec<Case>,
    pub took: Duration,
}

impl Case {
    pub fn has_failed(&self) -> bool {
        matches!(self.verdict, Verdict::Failed(_))
    }

    pub fn describe(&self) -> String {
        match &self.verdict {
            Verdict::Passed(observed) if observed.is_empty() => format!("  pass  {}", self.name),
            Verdict::Passed(observed) => format!("  pass  {} ({observed})", self.name),
            Verdict::Failed(observed) => format!(
                "  FAIL  expected: {}\n        observed: {observed}",
                self.name
            ),
            Verdict::Skipped(why) => format!("  skip  {}: {why}", self.name),
        }
    }
}

/// How many have passed, failed and been skipped.
pub fn count(all: &[Results]) -> [usize; 3] {
    all.iter()
        .flat_map(|results| &results.cases)
        .fold([0; 3], |[passed, failed, skipped], case| {
            match case.verdict {
                Verdict::Passed(_) => [passed + 1, failed, skipped],
                Verdict::Failed(_) => [passed, failed + 1, skipped],
                Verdict::Skipped(_) => [passed, failed, skipped + 1],
            }
        })
}

pub fn junit(all: &[Results]) -> anyhow::Result<String> {
    let mut report = Report::new("alio");
    for Results {
        scenario,
        cases,
        took,
    } in all
    {
        let scenario = printable(scenario).into_owned();
        let mut suite = TestSuite::new(&scenario);
        suite.set_time(*took);
        for Case { name, verdict } in cases {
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
