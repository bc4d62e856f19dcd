/* Usage: console.exe EVENT COMMAND-LINE
 *
 * Starts the command, waits for a line on standard input, and then sends it a console event as Windows does: on a new
 * thread in the process. After a close, a logoff or a shutdown, the process is ended as soon as that thread returns,
 * or after 5 s. Wine has no window whose closing would do this. It exits with the command's code. */

#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

enum { CANNOT_START = 90, ENDED_BY_WINDOWS = 91, GRACE_MS = 5000 };

int main(int count, char **words) {
    STARTUPINFOA startup = {.cb = sizeof startup};
    PROCESS_INFORMATION child;
    FARPROC routine = GetProcAddress(GetModuleHandleA("kernelbase.dll"), "CtrlRoutine");
    if (count != 3 || !routine || !CreateProcessA(NULL, words[2], NULL, NULL, TRUE, 0, NULL, NULL, &startup, &child)) {
        return CANNOT_START;
    }
    getchar();

    UINT_PTR event = strtoul(words[1], NULL, 10);
    HANDLE thread = CreateRemoteThread(child.hProcess, NULL, 0, (LPTHREAD_START_ROUTINE)routine, (void *)event, 0, NULL);
    if (event >= CTRL_CLOSE_EVENT) {
        WaitForSingleObject(thread, GRACE_MS);
        if (WaitForSingleObject(child.hProcess, 200) == WAIT_TIMEOUT) {
            TerminateProcess(child.hProcess, ENDED_BY_WINDOWS);
        }
    }
    DWORD code = ENDED_BY_WINDOWS;
    WaitForSingleObject(child.hProcess, INFINITE);
    GetExitCodeProcess(child.hProcess, &code);
    return (int)code;
}
