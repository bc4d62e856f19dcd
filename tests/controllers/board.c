// Runs an Arduino Uno's firmware under simavr, with its pins as the instrument of `pins.toml`.
//
//     board FIRMWARE.elf
//
// It prints the name of its pseudo-terminal, and runs until it is ended.

#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CYCLES_PER_MILLISECOND = 16000, SUPPLY_MILLIVOLTS = 5000, D9_IN_PORT_B = 1 };

static int open_terminal(void) {
  const int master = posix_openpt(O_RDWR | O_NOCTTY);
  if (master < 0 || grantpt(master) != 0 || unlockpt(master) != 0) {
    return -1;
  }
  // Reads of the master fail while no slave is open.
  const int slave = open(ptsname(master), O_RDWR | O_NOCTTY);
  struct termios settings;
  if (slave < 0 || tcgetattr(slave, &settings) != 0) {
    return -1;
  }
  cfmakeraw(&settings);
  return tcsetattr(slave, TCSANOW, &settings) == 0 ? master : -1;
}

static void answer(avr_t *avr, const char *request, int terminal) {
  if (strncmp(request, "A0 ", 3) == 0) {
    const double volts = strtod(request + 3, NULL);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), (uint32_t)(volts * 1000));
    dprintf(terminal, "OK\r\n");
  } else if (strcmp(request, "D9?") == 0) {
    avr_ioport_state_t port = {0};
    avr_ioctl(avr, AVR_IOCTL_IOPORT_GETSTATE('B'), &port);
    dprintf(terminal, "%d\r\n", (port.port & port.ddr) >> D9_IN_PORT_B & 1 ? 5 : 0);
  }
}

// The firmware never runs ahead of real time. False once it has stopped.
static int run_a_millisecond(avr_t *avr) {
  const avr_cycle_count_t end = avr->cycle + CYCLES_PER_MILLISECOND;
  while (avr->cycle < end) {
    const int state = avr_run(avr);
    if (state == cpu_Done || state == cpu_Crashed) {
      return 0;
    }
  }
  return 1;
}

int main(int count, char **arguments) {
  static elf_firmware_t firmware;
  const int terminal = open_terminal();
  if (count != 2 || terminal < 0 || elf_read_firmware(arguments[1], &firmware) != 0) {
    fputs("usage: board FIRMWARE.elf\n", stderr);
    return 2;
  }
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  firmware.frequency = CYCLES_PER_MILLISECOND * 1000;
  firmware.vcc = firmware.avcc = firmware.aref = SUPPLY_MILLIVOLTS;
  avr_load_firmware(avr, &firmware);
  printf("pins on %s\n", ptsname(terminal));
  fflush(stdout);

  char request[64];
  size_t length = 0;
  struct pollfd waiting = {.fd = terminal, .events = POLLIN};
  while (run_a_millisecond(avr)) {
    char byte;
    for (int wait = 1; poll(&waiting, 1, wait) > 0 && read(terminal, &byte, 1) == 1; wait = 0) {
      if (byte == '\n') {
        request[length] = '\0';
        answer(avr, request, terminal);
        length = 0;
      } else if (length < sizeof request - 1) {
        request[length++] = byte;
      }
    }
  }
  return 1;
}
