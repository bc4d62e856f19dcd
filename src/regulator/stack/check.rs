//! What can be found wrong with a program before it runs.

use super::parse::ParsedProgram;
use super::{Instruction, StackRegister, StatefulInstruction};
use crate::source::{Diagnostic, Result};

impl StatefulInstruction {
    pub fn operands(self) -> usize {
        match self {
            Self::Timer | Self::Table | Self::Pid => 1,
            _ => 2,
        }
    }
}

impl Instruction {
    /// How many values it takes from the stack, and how many it leaves there.
    fn stack_effect(self) -> (usize, usize) {
        match self {
            Self::Constant(_) | Self::Load(_) => (0, 1),
            Self::Store(_) | Self::Unary(_) => (1, 1),
            Self::Binary(_) => (2, 1),
            Self::Block(block, _) => (block.operands(), 1),
            Self::GoIf(_) => (1, 0),
            Self::Go(_) | Self::End => (0, 0),
        }
    }

    fn successors(self, own: usize) -> [Option<usize>; 2] {
        match self {
            Self::End => [None, None],
            Self::Go(target) => [Some(target), None],
            Self::GoIf(target) => [Some(target), Some(own + 1)],
            _ => [Some(own + 1), None],
        }
    }
}

pub fn check(parsed: &ParsedProgram) -> Result<()> {
    check_stack(parsed)?;
    let uses = |wanted: Instruction| parsed.steps.iter().any(|step| step.instruction == wanted);
    let has_pid = [StatefulInstruction::Pid, StatefulInstruction::Cascade]
        .iter()
        .any(|block| parsed.blocks.contains_key(block));
    for step in &parsed.steps {
        let problem = match step.instruction {
            Instruction::Load(register @ (StackRegister::Memory(_) | StackRegister::Output(_)))
                if !uses(Instruction::Store(register)) =>
            {
                "this register is read, but never written"
            }
            Instruction::Load(StackRegister::Flag(_)) if !has_pid => {
                "the flags are a PID's, and the program has none"
            }
            _ => continue,
        };
        return Err(Diagnostic::new(problem).or_at(step.place.clone()));
    }
    Ok(())
}

/// Follows every path, and keeps for each step the shallowest stack that can reach it.
fn check_stack(parsed: &ParsedProgram) -> Result<()> {
    let (mut shallowest, mut open) = (vec![usize::MAX; parsed.steps.len()], vec![(0, 0)]);
    while let Some((at, depth)) = open.pop() {
        let Some(step) = parsed.steps.get(at).filter(|_| depth < shallowest[at]) else {
            continue;
        };
        shallowest[at] = depth;
        let (takes, leaves) = step.instruction.stack_effect();
        if depth < takes {
            let error = Diagnostic::new(format!(
                "stack underflow: this takes {takes} from the stack, which can hold only {depth} here"
            ));
            return Err(error
                .or_at(step.place.clone())
                .help("load the operands first, on every path that leads here"));
        }
        open.extend(
            step.instruction
                .successors(at)
                .into_iter()
                .flatten()
                .map(|next| (next, depth - takes + leaves)),
        );
    }
    Ok(())
}
