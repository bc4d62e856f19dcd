/* Usage: c-loop PORT COUNT
 * The least that a logger can do: it reads one register with libmodbus, and writes a CSV row for each reading. */

#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

int main(int count, char **words) {
    if (count != 3) {
        return 2;
    }
    modbus_t *link = modbus_new_tcp("127.0.0.1", atoi(words[1]));
    modbus_set_slave(link, 1);
    if (modbus_connect(link) != 0) {
        return 1;
    }
    FILE *log = fopen("peer.csv", "w");
    if (!log) {
        return 1;
    }
    uint16_t word = 215;
    for (long row = 0; row < atol(words[2]) && word == 215; row++) {
        struct timespec now;
        if (modbus_read_registers(link, 0, 1, &word) != 1) {
            word = 0;
        }
        clock_gettime(CLOCK_REALTIME, &now);
        fprintf(log, "%ld,%ld.%03ld,%.1f\n", row, now.tv_sec, now.tv_nsec / 1000000, word / 10.0);
        /* As in alio, a row is not to be lost with the process. */
        fflush(log);
    }
    return fclose(log) != 0 || word != 215;
}
