//! Runs one of a driver's jobs on the line, a request at a time.

use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::{ConsoleSession, EXTRA_LISTENING, NO_REPLY};
use crate::protocol::{
    Delivery, Direction, Driver, DriverStep, Findings, Instrument, Job, JobData, LONGEST_FETCH,
    Reception, Recollection, Writer,
};

impl ConsoleSession<'_> {
    /// Runs any job but a write.
    pub(super) fn run_job(
        &mut self,
        driver: &mut dyn Driver,
        job: Job,
        work: &mut JobData,
    ) -> Result<()> {
        self.run_with(&mut Writer::new(Vec::new(), &[], &[]), driver, job, work)
    }

    /// Writes the targets, and looks again for as long as one is on its way.
    pub(super) fn run_write(
        &mut self,
        instrument: &dyn Instrument,
        work: &mut JobData,
    ) -> Result<()> {
        const PAUSE: Duration = Duration::from_millis(200);
        const PATIENCE: Duration = Duration::from_secs(20);
        let mut writer = Writer::new(instrument.output_rules(), &self.safe, &self.device.settings);
        let (mut driver, gives_up) = (instrument.driver(), self.line.now() + PATIENCE);
        for (output, _) in work
            .outputs
            .iter()
            .enumerate()
            .filter(|(_, target)| target.is_safe)
        {
            writer.recall(output, Recollection::default());
        }
        loop {
            self.run_with(&mut writer, driver.as_mut(), Job::Write, work)?;
            if !writer.is_worth_repeating(&work.outputs) || self.line.now() >= gives_up {
                return Ok(());
            }
            self.line.discard_for(PAUSE)?;
            for target in work
                .outputs
                .iter_mut()
                .filter(|target| !target.delivery.has_arrived())
            {
                target.delivery = Delivery::Pending;
            }
        }
    }

    fn run_with(
        &mut self,
        writer: &mut Writer,
        driver: &mut dyn Driver,
        job: Job,
        work: &mut JobData,
    ) -> Result<()> {
        let link = self.device.instrument.link();
        driver.leave_watchdog_alone();
        writer.start(job, driver);
        loop {
            let mut request = Vec::new();
            let step = writer.next(driver, &mut request, work, self.line.now());
            self.send(&request)?;
            match step {
                DriverStep::Done => return Ok(()),
                DriverStep::Send => {}
                DriverStep::AskBriefly(wait) => _ = self.await_reply(driver, wait, work)?,
                DriverStep::Ask | DriverStep::Listen => {
                    ensure!(self.await_reply(driver, link.timeout, work)?, NO_REPLY)
                }
                DriverStep::AskSlowly(usual) => ensure!(
                    self.await_reply(driver, link.timeout.max(usual * 2), work)?,
                    NO_REPLY
                ),
            }
            self.is_identified |= work.is_identified;
            if !link.pause.is_zero() {
                self.line.discard_for(link.pause)?;
            }
        }
    }

    /// False if none comes. An adapter is asked for it again each time that its read has ended.
    fn await_reply(
        &mut self,
        driver: &mut dyn Driver,
        mut patience: Duration,
        work: &mut JobData,
    ) -> Result<bool> {
        if self.device.instrument.link().bus_address.is_none() {
            return self.take_reply(driver, patience, work);
        }
        while !patience.is_zero() {
            let (slice, mut request) = (patience.min(LONGEST_FETCH), Vec::new());
            driver.fetch(Some(slice), &mut request);
            self.send(&request)?;
            patience -= slice;
            if !patience.is_zero() && !self.line.hears_within(slice + EXTRA_LISTENING)? {
                continue;
            }
            return self.take_reply(driver, slice + patience, work);
        }
        Ok(false)
    }

    fn take_reply(
        &mut self,
        driver: &mut dyn Driver,
        patience: Duration,
        work: &mut JobData,
    ) -> Result<bool> {
        while let Some(frame) = self.next_frame(patience)? {
            match driver.reply(&frame, work) {
                Reception::Stray => {}
                Reception::OutOfStep | Reception::WrongInstrument => {
                    bail!(work.remark.take().unwrap_or_default())
                }
                Reception::Accepted | Reception::Damaged | Reception::Doubtful => return Ok(true),
            }
        }
        Ok(false)
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> Result<()> {
        self.decoder.request(bytes, &mut self.printer);
        self.line.send(bytes, self.decoder.framing())?;
        self.print()
    }

    pub(super) fn next_frame(&mut self, patience: Duration) -> Result<Option<Vec<u8>>> {
        let frame = self.line.listen(patience)?;
        match &frame {
            Some(frame) => self.decoder.reply(frame, &mut self.printer),
            None => {
                self.decoder.forget_request();
                self.line.take_partial().iter().for_each(|part| {
                    self.printer.explain(
                        Direction::Received,
                        part,
                        format_args!("it stops without an ending"),
                    )
                });
            }
        }
        self.print().map(|()| frame)
    }
}
