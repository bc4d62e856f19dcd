/* qemu 7 does not pass on the requests with which serialport sets a line up. Loaded into the ARM build, this turns them
 * into their older forms, whose structure is the same but for the two speeds at its end. */

#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>

int ioctl(int file, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (request == TCGETS2) {
        request = TCGETS;
    } else if (request == TCSETS2) {
        request = TCSETS;
    }
    return (int)syscall(SYS_ioctl, file, request, argument);
}
