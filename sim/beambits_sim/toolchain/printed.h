// Included ahead of everything in a library, Verilator's runtime too. All that the design prints
// goes to standard error, clear of any results, and is kept until Python asks for it.

#include <cstdarg>
#include <cstdio>
#include <string>

inline thread_local std::string bb_unread;

inline void bb_print(const char* format, ...) {
    va_list values, again;
    va_start(values, format);
    va_copy(again, values);
    std::string text(std::vsnprintf(nullptr, 0, format, values), '\0');
    std::vsnprintf(text.data(), text.size() + 1, format, again);
    va_end(again);
    va_end(values);
    if (text.find("ignored due to +verilator+error+limit") != std::string::npos) return;
    std::fputs(text.c_str(), stderr);
    bb_unread += text;
}

// Returns what was printed since the last call. The text lasts until the next.
extern "C" inline __attribute__((used, visibility("default"))) const char* bb_printed() {
    static thread_local std::string read;
    read.swap(bb_unread);
    bb_unread.clear();
    return read.c_str();
}

#define VL_PRINTF bb_print
