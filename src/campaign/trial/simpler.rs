//! The ways to take something away from a trial that has failed.

use super::{Trial, Zone};

impl Trial {
    pub fn summary(&self) -> String {
        let brief = |zone: &Zone| Zone {
            loads: Vec::new(),
            ..zone.clone()
        };
        let zones = self.zones.iter().map(brief).collect();
        format!(
            "{:?}",
            Self {
                zones,
                ..self.clone()
            }
        )
    }

    /// Each has one thing less, the largest things first.
    pub fn simplifications(&self) -> Vec<Self> {
        let mut all = Vec::new();
        let mut without = |count: usize, remove: &dyn Fn(&mut Self, usize)| {
            for at in 0..count {
                let mut simpler = self.clone();
                remove(&mut simpler, at);
                all.push(simpler);
            }
        };
        let if_any = |count: usize| count.min(1);
        without(self.endings.len() - 1, &|trial, _| _ = trial.endings.pop());
        without(self.endings.len() - 1, &|trial, at| {
            _ = trial.endings.remove(at)
        });
        without(
            if_any(self.zones.len() - 1) * self.zones.len(),
            &|trial, at| _ = trial.zones.remove(at),
        );
        without(if_any(self.noise.len()), &|trial, _| trial.noise.clear());
        without(if_any(self.mishaps.len()), &|trial, _| {
            trial.mishaps.clear()
        });
        without(if_any(self.commands.len()), &|trial, _| {
            trial.commands.clear()
        });
        without(self.noise.len(), &|trial, at| _ = trial.noise.remove(at));
        // Nobody could see a swap of two adapters that were never unplugged.
        let has_swap = self.mishaps.iter().any(|mishap| mishap.kind == "swap");
        let spare: Vec<_> = (0..self.mishaps.len())
            .filter(|at| !has_swap || self.mishaps[*at].kind != "unplug")
            .collect();
        without(spare.len(), &|trial, at| {
            _ = trial.mishaps.remove(spare[at])
        });
        without(self.habits.len(), &|trial, at| _ = trial.habits.remove(at));
        without(self.commands.len(), &|trial, at| {
            _ = trial.commands.remove(at)
        });
        for (at, zone) in self.zones.iter().enumerate() {
            without(zone.gate.iter().len(), &|trial, _| {
                trial.zones[at].gate = None
            });
            without(zone.alarm.iter().len(), &|trial, _| {
                trial.zones[at].alarm = None
            });
        }
        for (at, instrument) in self.instruments.iter().enumerate() {
            without((instrument.divider > 1).into(), &|trial, _| {
                trial.instruments[at].divider = 1
            });
        }
        all
    }
}
