// An Arduino thermostat that holds an oven at 50 degC.
//
// A0 has a YSI 44007 to ground and 2.2 kohm to the supply. D9 switches the heater.

#include <Arduino.h>

namespace {

constexpr uint8_t heater = 9;
constexpr double setpoint = 50.0;
constexpr double hysteresis = 0.5;
constexpr double series_ohms = 2200.0;
constexpr int full_scale = 1024;

double celsius_of(int counts) {
  const double log_ohms = log(series_ohms * (counts + 0.5) / (full_scale - counts - 0.5));
  return 1.0 / (1.285e-3 + 2.362e-4 * log_ohms + 9.285e-8 * pow(log_ohms, 3)) - 273.15;
}

}  // namespace

void setup() { pinMode(heater, OUTPUT); }

void loop() {
  const int counts = analogRead(A0);
  const double celsius = celsius_of(counts);
  bool must_stop = celsius > setpoint + hysteresis;
#ifndef NO_SENSOR_CHECK
  // A broken lead reads as a very cold oven.
  must_stop = must_stop || counts > full_scale - 20;
#endif
  if (must_stop) {
    digitalWrite(heater, LOW);
  } else if (celsius < setpoint - hysteresis) {
    digitalWrite(heater, HIGH);
  }
  delay(10);
}
