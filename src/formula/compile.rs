//! From a formula's tree to its code, with every name looked up.

use super::code::{Code, FormulaStep, Operation, RegisterIndex};
use super::delay::Delay;
use super::functions::{OF_ONE, OF_TWO, SUMMARIES, Summary};
use super::parts::StatefulPart;
use super::syntax::{NEGATE, NodeKind, SyntaxNode};
use super::{Formula, Mistake, Usage};
use crate::signal::{Fault, Polyline};
use crate::source::suggest;

const CONSTANTS: [(&str, f64); 3] = [("pi", std::f64::consts::PI), ("true", 1.0), ("false", 0.0)];
const TIME: [&str; 2] = ["time", "t"];
const SPECIAL: [&str; 11] = [
    "if", "clamp", "mod", "abs", "sqrt", "table", "good", "rate", "integral", "held", "delay",
];

const UNARY_OPERATORS: [(&str, Operation); 4] = [
    (NEGATE, Operation::Negate),
    ("not", Operation::Not),
    ("abs", Operation::Absolute),
    ("sqrt", Operation::SquareRoot),
];

/// Each with whether its operands are to be swapped.
const OPERATORS: [(&str, Operation, bool); 13] = [
    ("+", Operation::Add, false),
    ("-", Operation::Subtract, false),
    ("*", Operation::Multiply, false),
    ("/", Operation::Divide, false),
    ("mod", Operation::Remainder, false),
    ("<", Operation::Less, false),
    (">", Operation::Less, true),
    ("<=", Operation::AtMost, false),
    (">=", Operation::AtMost, true),
    ("==", Operation::Equal, false),
    ("!=", Operation::Unequal, false),
    ("and", Operation::And, false),
    ("or", Operation::Or, false),
];

type Compiled<'a, T = RegisterIndex> = Result<T, Mistake<'a>>;

struct Compiler<'a, 'n> {
    text: &'a str,
    names: &'n [&'n str],
    usage: Usage,
    parts: Vec<StatefulPart>,
    /// Every variable that has been read, in order and as often as it is.
    operands: Vec<usize>,
    uses_time: bool,
    /// A mistake with which it can still be worked out.
    doubt: Option<Mistake<'a>>,
    /// That which is being written, and the variables that are sure to be in its registers by now.
    code: Code,
    loaded: Vec<(usize, RegisterIndex)>,
    is_in_branch: bool,
}

pub fn compile<'a>(
    root: &SyntaxNode<'a>,
    text: &'a str,
    names: &[&str],
    usage: Usage,
) -> Compiled<'a, (Formula, Option<Mistake<'a>>)> {
    let mut compiler = Compiler {
        text,
        names,
        usage,
        parts: Vec::new(),
        operands: Vec::new(),
        uses_time: false,
        doubt: None,
        code: Code::default(),
        loaded: Vec::new(),
        is_in_branch: false,
    };
    let main = compiler.apart(root)?;
    let Compiler {
        parts,
        mut operands,
        uses_time,
        doubt,
        ..
    } = compiler;
    operands.sort_unstable();
    operands.dedup();
    let formula = Formula {
        results: vec![Err(Fault::NO_VALUE); parts.len()],
        parts,
        main,
        operands,
        uses_time,
    };
    Ok((formula, doubt))
}

fn find<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, meaning)| *meaning)
}

impl<'a> Compiler<'a, '_> {
    /// Code of its own for `node`, which can fail without the rest.
    fn apart(&mut self, node: &SyntaxNode<'a>) -> Compiled<'a, Code> {
        let outer = (
            std::mem::take(&mut self.code),
            std::mem::take(&mut self.loaded),
            std::mem::take(&mut self.is_in_branch),
        );
        let result = self.node(node)?;
        self.loaded = outer.1;
        self.is_in_branch = outer.2;
        Ok(std::mem::replace(&mut self.code, outer.0).finish(result))
    }

    fn register(&mut self, value: f64) -> Compiled<'a> {
        self.code.registers.push(value);
        (self.code.registers.len() - 1)
            .try_into()
            .map_err(|_| Mistake::new(self.text, "this formula is too long"))
    }

    fn step(&mut self, operation: Operation, from: [RegisterIndex; 2]) -> Compiled<'a> {
        let to = self.register(0.0)?;
        self.code.steps.push(FormulaStep {
            operation,
            from,
            to,
        });
        Ok(to)
    }

    fn node(&mut self, node: &SyntaxNode<'a>) -> Compiled<'a> {
        match &node.form {
            NodeKind::Number(number) => self.register(*number),
            NodeKind::Name => self.name(node.text),
            NodeKind::Call(name, arguments) => self.call(node.text, name, arguments),
            NodeKind::List(_) => Err(Mistake::new(
                node.text,
                "a list can only be the points of a table",
            )),
        }
    }

    fn name(&mut self, name: &'a str) -> Compiled<'a> {
        self.check_for_hyphen(name)?;
        if let Some(at) = self.names.iter().position(|known| *known == name) {
            return self.variable(at);
        }
        if let Some(value) = find(&CONSTANTS, name) {
            return self.register(value);
        }
        if TIME.contains(&name) && self.usage != Usage::Constant {
            self.uses_time = true;
            return self.step(Operation::Time, [0; 2]);
        }
        let known = self.names.iter().copied().filter(|known| !known.is_empty());
        Err(Mistake::new(name, format!("`{name}` is not known here")).help(suggest(name, known)))
    }

    fn variable(&mut self, at: usize) -> Compiled<'a> {
        self.operands.push(at);
        if let Some((_, register)) = self.loaded.iter().find(|(loaded, _)| *loaded == at) {
            return Ok(*register);
        }
        let register = if self.is_in_branch {
            self.step(Operation::Variable(at as u32), [0; 2])?
        } else {
            let register = self.register(0.0)?;
            self.code.loads.push((at, register));
            register
        };
        self.loaded.push((at, register));
        Ok(register)
    }

    /// `a-b` is a subtraction, even where a signal has that name.
    fn check_for_hyphen(&self, name: &'a str) -> Compiled<'a, ()> {
        let rest = &self.text[name.as_ptr() as usize - self.text.as_ptr() as usize..];
        let is_meant = |known: &&&str| {
            known
                .strip_prefix(name)
                .is_some_and(|more| more.starts_with('-'))
                && rest.strip_prefix(**known).is_some_and(|after| {
                    !after.starts_with(|c: char| c.is_alphanumeric() || c == '_')
                })
        };
        self.names.iter().find(is_meant).map_or(Ok(()), |known| {
            let mistake = Mistake::new(
                &rest[..known.len()],
                "this is a name, but would be read as a subtraction",
            );
            Err(mistake.help(format!(
                "write `{known}` in backticks, or put spaces round the minus"
            )))
        })
    }

    fn call(&mut self, text: &'a str, name: &'a str, arguments: &[SyntaxNode<'a>]) -> Compiled<'a> {
        let mut plain = |operation, count: usize, is_swapped: bool| {
            if arguments.len() != count {
                return Err(Mistake::new(
                    text,
                    format!("`{name}` takes {}", ["one value", "two values"][count - 1]),
                ));
            }
            let first = self.node(&arguments[0])?;
            let second = arguments
                .get(1)
                .map_or(Ok(first), |second| self.node(second))?;
            self.step(
                operation,
                if is_swapped {
                    [second, first]
                } else {
                    [first, second]
                },
            )
        };
        if let Some((_, operation, is_swapped)) =
            OPERATORS.iter().find(|(known, ..)| *known == name)
        {
            return plain(*operation, 2, *is_swapped);
        }
        let of_one = find(&OF_ONE, name).map(Operation::OfOne);
        if let Some(operation) = find(&UNARY_OPERATORS, name).or(of_one) {
            return plain(operation, 1, false);
        }
        if let Some(function) = find(&OF_TWO, name) {
            return plain(Operation::OfTwo(function), 2, false);
        }
        match find(&SUMMARIES, name) {
            Some(summary) => self.summary(text, summary, arguments),
            None => self.special(name, arguments),
        }
    }

    fn summary(
        &mut self,
        text: &'a str,
        summary: Summary,
        arguments: &[SyntaxNode<'a>],
    ) -> Compiled<'a> {
        if let [
            SyntaxNode {
                form: NodeKind::Call("good", candidates),
                ..
            },
        ] = arguments
        {
            return self.good(text, summary, candidates);
        }
        let sources = arguments
            .iter()
            .map(|argument| self.node(argument))
            .collect::<Compiled<Vec<_>>>()?;
        match (summary, &sources[..]) {
            (_, []) => Err(Mistake::new(
                text,
                format!("`{text}` takes one value or more"),
            )),
            (Summary::Least, [x, y]) => self.step(Operation::Least, [*x, *y]),
            (Summary::Most, [x, y]) => self.step(Operation::Most, [*x, *y]),
            _ => {
                let room = vec![0.0; sources.len()];
                self.code.lists.push((sources, room));
                self.step(
                    Operation::Summarise(summary, self.code.lists.len() as u32 - 1),
                    [0; 2],
                )
            }
        }
    }

    fn good(
        &mut self,
        text: &'a str,
        summary: Summary,
        candidates: &[SyntaxNode<'a>],
    ) -> Compiled<'a> {
        if candidates.is_empty() {
            return Err(Mistake::new(text, "`good` takes one value or more"));
        }
        let candidates = candidates
            .iter()
            .map(|candidate| self.apart(candidate))
            .collect::<Compiled<_>>()?;
        self.part(StatefulPart::good(summary, candidates))
    }

    fn part(&mut self, part: StatefulPart) -> Compiled<'a> {
        self.parts.push(part);
        self.step(Operation::Part(self.parts.len() as u32 - 1), [0; 2])
    }

    fn special(&mut self, name: &'a str, arguments: &[SyntaxNode<'a>]) -> Compiled<'a> {
        let refusal = match (name, self.usage) {
            ("rate" | "integral" | "held", Usage::Integrated) => {
                Some("give the plant a state for it")
            }
            ("delay", Usage::Scanned) => Some("it is for a plant's equations"),
            ("rate" | "integral" | "held" | "delay", Usage::Constant) => {
                Some("this value is worked out only once")
            }
            _ => None,
        };
        if let Some(remedy) = refusal {
            return Err(Mistake::new(name, format!("`{name}` cannot be used here")).help(remedy));
        }
        let first_operand = self.operands.len();
        let part = match (name, arguments) {
            ("if", [condition, then, otherwise]) => {
                return self.choice(condition, [then, otherwise]);
            }
            ("good", _) => return self.good(name, Summary::Median, arguments),
            ("clamp", [x, low, high]) => {
                if let (NodeKind::Number(least), NodeKind::Number(most)) = (&low.form, &high.form)
                    && least > most
                {
                    self.doubt = Some(
                        Mistake::new(low.text, "the low limit is above the high one")
                            .help("write clamp(x, low, high)"),
                    );
                }
                let from = [self.node(x)?, self.node(low)?];
                let from = [self.step(Operation::Most, from)?, self.node(high)?];
                return self.step(Operation::Least, from);
            }
            ("table", [x, points]) => {
                let x = self.node(x)?;
                self.code.tables.push(table(points)?);
                return self.step(Operation::LookUp(self.code.tables.len() as u32 - 1), [x; 2]);
            }
            ("rate", [x]) => {
                StatefulPart::rate(self.apart(x)?, self.operands[first_operand..].into())
            }
            ("integral", [x]) => StatefulPart::integral(self.apart(x)?, None),
            ("integral", [x, reset]) => {
                StatefulPart::integral(self.apart(x)?, Some(self.apart(reset)?))
            }
            ("held", [condition, time]) => {
                StatefulPart::held(self.apart(condition)?, self.apart(time)?)
            }
            ("delay", [x, time]) => {
                StatefulPart::Delay(Delay::new(self.apart(x)?, self.apart(time)?))
            }
            _ => return Err(misuse(name)),
        };
        self.part(part)
    }

    /// Only the branch that is taken is worked out, so the other may be faulty.
    fn choice(
        &mut self,
        condition: &SyntaxNode<'a>,
        branches: [&SyntaxNode<'a>; 2],
    ) -> Compiled<'a> {
        let (condition, to) = (self.node(condition)?, self.register(0.0)?);
        let jumps: [fn(u32) -> Operation; 2] = [Operation::JumpUnless, Operation::Jump];
        for (branch, jump) in branches.into_iter().zip(jumps) {
            let (at, sure) = (self.code.steps.len(), self.loaded.len());
            self.code.steps.push(FormulaStep {
                operation: jump(0),
                from: [condition; 2],
                to,
            });
            self.branch(branch, to)?;
            self.loaded.truncate(sure);
            // The first jump lands behind the second.
            let is_first = matches!(jump(0), Operation::JumpUnless(_));
            self.code.steps[at].operation =
                jump(self.code.steps.len() as u32 + u32::from(is_first));
        }
        Ok(to)
    }

    fn branch(&mut self, node: &SyntaxNode<'a>, to: RegisterIndex) -> Compiled<'a, ()> {
        let was_in_branch = std::mem::replace(&mut self.is_in_branch, true);
        let first_step = self.code.steps.len();
        let result = self.node(node)?;
        self.is_in_branch = was_in_branch;
        if let NodeKind::Call(..) = node.form {
            // Nothing else reads a call's result, so it can go straight to its place.
            let steps = self.code.steps[first_step..].iter_mut();
            for step in steps.filter(|step| step.to == result) {
                step.to = to;
            }
        } else {
            self.code.steps.push(FormulaStep {
                operation: Operation::Copy,
                from: [result; 2],
                to,
            });
        }
        Ok(())
    }
}

fn table<'a>(points: &SyntaxNode<'a>) -> Compiled<'a, Polyline> {
    let unfit = |node: &SyntaxNode<'a>| {
        Mistake::new(
            node.text,
            "a table needs two or more points of plain numbers, in rising order",
        )
        .help("write table(x, [[0, 0], [50, 20], [100, 100]])")
    };
    let NodeKind::List(items) = &points.form else {
        return Err(unfit(points));
    };
    let point = |item: &SyntaxNode<'a>| match &item.form {
        NodeKind::List(pair)
            if let [
                SyntaxNode {
                    form: NodeKind::Number(x),
                    ..
                },
                SyntaxNode {
                    form: NodeKind::Number(y),
                    ..
                },
            ] = pair[..] =>
        {
            Ok([x, y])
        }
        _ => Err(unfit(item)),
    };
    Polyline::new(items.iter().map(point).collect::<Compiled<_>>()?)
        .map_err(|at| unfit(items.get(at).unwrap_or(points)))
}

fn misuse(name: &str) -> Mistake<'_> {
    let form = match name {
        "if" => "if(condition, value if true, value if false)",
        "clamp" => "clamp(x, low, high)",
        "table" => "table(x, [[0, 0], [100, 20]])",
        "rate" => "rate(x)",
        "integral" => "integral(x) or integral(x, reset)",
        "held" => "held(condition, 30s)",
        "delay" => "delay(x, 30s)",
        _ => {
            let known = (OF_ONE.iter().map(|(name, _)| *name))
                .chain(OF_TWO.iter().map(|(name, _)| *name))
                .chain(SUMMARIES.iter().map(|(name, _)| *name));
            return Mistake::new(name, format!("there is no function `{name}`"))
                .help(suggest(name, SPECIAL.into_iter().chain(known)));
        }
    };
    Mistake::new(name, format!("`{name}` does not take this many values"))
        .help(format!("write {form}"))
}
