/* Decodes the packed stream of a beambits closed loop, version 1 (docs/closed-loop.md).
 * SPDX-License-Identifier: MIT
 *
 * As a program:  cc -O2 -DBEAMBITS_UNPACK_MAIN beambits_unpack.c -lm -o beambits_unpack
 *                ./beambits_unpack < packed.bin > values.cf32
 * See its --help. */
#include "beambits_unpack.h"

#include <math.h>
#include <string.h>

enum { VERSION = 1, HEADER = 16, TRAILER = 16 };
static const uint8_t HEADER_SYNC[] = {0x89, 0x42, 0x42, 0x50, 0x41, 0x43, 0x4B, 0x0A};
static const uint8_t TRAILER_SYNC[] = {0x89, 0x42, 0x42, 0x45, 0x4E, 0x44, 0x0A};

static bool is_header(const uint8_t *p) { return !memcmp(p, HEADER_SYNC, sizeof HEADER_SYNC); }
static bool is_trailer(const uint8_t *p) { return !memcmp(p, TRAILER_SYNC, sizeof TRAILER_SYNC); }
static uint32_t le16(const uint8_t *p) { return p[0] | (uint32_t)p[1] << 8; }
static uint32_t le32(const uint8_t *p) { return le16(p) | le16(p + 2) << 16; }
static uint64_t padded(uint64_t bytes, unsigned w) { return (bytes + (1u << w) - 1) >> w << w; }

/* Fills *packet, unless the header is not valid or the trailer is not where it must be. */
static bool parse(const uint8_t *header, const uint8_t *trailer, struct beambits_packet *packet) {
    struct beambits_packet found = {.number = le32(header + 12), .damaged = trailer[7] & 1};
    const unsigned w = header[9];
    if (header[8] != VERSION || w < 1 || w > 13 || le16(header + 10) == 0) return false;
    if (!found.damaged) {
        found.chains = le16(header + 10);
        found.samples = le32(trailer + 8);
        const uint64_t trailer_at = (uint64_t)(trailer - header), settings_at = padded(HEADER, w);
        const uint64_t codes_at = settings_at + padded(2 * found.chains, w);
        if (codes_at >= trailer_at) return false;
        found.settings = header + settings_at;
        found.codes = header + codes_at;
        for (uint32_t chain = 0; chain < found.chains; chain++) {
            if (found.settings[2 * chain] > 8) return false;
            found.sample_bits += 2u * found.settings[2 * chain];
        }
        const uint64_t bytes = ((uint64_t)found.samples * found.sample_bits + 7) / 8;
        if (codes_at + padded(bytes ? bytes : 1, w) != trailer_at) return false;
    }
    *packet = found;
    return true;
}

enum beambits_status beambits_next(const uint8_t *data, size_t size, size_t *offset,
                                   struct beambits_packet *packet) {
    size_t at = *offset < size ? *offset : size;
    for (;;) {
        while (size - at >= sizeof HEADER_SYNC && !is_header(data + at)) at++;
        *offset = at;
        if (size - at < HEADER) return BEAMBITS_MORE;

        const uint8_t *header = data + at++;
        while (size - at >= TRAILER && !is_header(data + at) && !is_trailer(data + at)) at++;
        if (size - at < TRAILER) return BEAMBITS_MORE;
        const uint8_t *trailer = data + at;
        if (!is_trailer(trailer) || trailer - header < HEADER) continue;
        if (trailer[7] >> 1 != header[8] || le32(trailer + 12) != le32(header + 12)) continue;
        if (header[8] > VERSION) return BEAMBITS_NEWER;
        if (!parse(header, trailer, packet)) continue;

        /* Pass only zeros: if the trailer's padding was lost, the next header is in its place. */
        at += TRAILER;
        for (uint64_t n = padded(TRAILER, header[9]) - TRAILER; n && at < size && !data[at]; n--)
            at++;
        *offset = at;
        return BEAMBITS_PACKET;
    }
}

static unsigned code_at(const uint8_t *codes, uint64_t bit, unsigned bits) {
    const uint8_t *p = codes + bit / 8;
    const unsigned shift = (unsigned)(bit % 8);
    return (shift + bits > 8 ? le16(p) : *p) >> shift & ((1u << bits) - 1);
}

void beambits_sample(const struct beambits_packet *packet, uint32_t index, float *values) {
    uint64_t bit = (uint64_t)index * packet->sample_bits;
    for (uint32_t chain = 0; chain < packet->chains; chain++) {
        const unsigned bits = packet->settings[2 * chain];
        const double step = exp2(packet->settings[2 * chain + 1] / 16.0);
        const double middle = ((1u << bits) - 1) / 2.0;
        for (int part = 0; part < 2; part++, bit += bits) {
            const unsigned code = bits ? code_at(packet->codes, bit, bits) : 0;
            *values++ = bits ? (float)((code - middle) * step - 0.5) : 0;
        }
    }
}

void beambits_values(const struct beambits_packet *packet, float *values) {
    for (uint32_t index = 0; index < packet->samples; index++, values += 2 * packet->chains)
        beambits_sample(packet, index, values);
}

#ifdef BEAMBITS_UNPACK_MAIN
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { FAILED = 1, USAGE = 2, BLOCKS_LOST = 3, NO_PACKETS = 4 };

static const char HELP[] =
    "usage: beambits_unpack [--fill] [--most-values N] < packed.bin > values.cf32\n"
    "  --fill           write zeros for each block that is lost or damaged\n"
    "  --most-values N  the most samples times chains of one packet or gap; default 134217728\n"
    "exit status: 0 all is whole, 1 failed, 2 usage, 3 blocks were lost, 4 no packets\n";

struct filter {
    bool fill;
    uint64_t most_values;
    bool has_packet, has_loss;
    uint32_t next_number;
    uint64_t missing;      /* Blocks that --fill still owes zeros for. */
    uint64_t block_values; /* Of the last whole packet. */
};

static void fail(const char *message) {
    fprintf(stderr, "beambits_unpack: %s\n", message);
    exit(FAILED);
}

static void write_values(const float *values, size_t count) {
    if (fwrite(values, 2 * sizeof *values, count, stdout) < count)
        fail("cannot write to standard output");
}

/* Writes zeros for the missing blocks, each as long as the last whole one. */
static void fill(struct filter *filter) {
    static const float zeros[2 * 4096];
    if (!filter->fill || !filter->block_values) return;
    if (filter->missing > filter->most_values / filter->block_values)
        fail("a gap is too long to fill; raise --most-values, or drop --fill");
    for (uint64_t left = filter->missing * filter->block_values; left;) {
        const size_t count = left < 4096 ? (size_t)left : 4096;
        write_values(zeros, count);
        left -= count;
    }
    filter->missing = 0;
}

/* Notes the blocks between the last packet and this one. A lower number is a reset of the core. */
static void count_gap(struct filter *filter, uint32_t number) {
    const uint32_t gap = number - filter->next_number;
    if (filter->has_packet && gap > UINT32_MAX / 2) {
        fprintf(stderr, "the numbers start again at block %" PRIu32 "\n", number);
        filter->has_loss = true;
    } else if (filter->has_packet && gap) {
        fprintf(stderr, "lost %" PRIu32 " before block %" PRIu32 "\n", gap, number);
        filter->missing += gap;
        filter->has_loss = true;
    }
    filter->has_packet = true;
    filter->next_number = number + 1;
}

static void put(struct filter *filter, const struct beambits_packet *packet) {
    static float values[2 * UINT16_MAX];
    const uint64_t count = (uint64_t)packet->samples * packet->chains;
    count_gap(filter, packet->number);
    if (packet->damaged || count > filter->most_values) {
        fprintf(stderr, "block %" PRIu32 ": %s\n", packet->number,
                packet->damaged ? "damaged" : "left out, for it claims more than --most-values");
        filter->missing++;
        filter->has_loss = true;
        return;
    }
    if (!filter->block_values) filter->block_values = count;
    fill(filter);
    filter->block_values = count;
    for (uint32_t index = 0; index < packet->samples; index++) {
        beambits_sample(packet, index, values);
        write_values(values, packet->chains);
    }
    if (fflush(stdout)) fail("cannot write to standard output");
    fprintf(stderr, "block %" PRIu32 ": %" PRIu32 " samples of %" PRIu32 " chains\n",
            packet->number, packet->samples, packet->chains);
}

static struct filter parse_arguments(int count, char **arguments) {
    struct filter filter = {.most_values = UINT64_C(1) << 27};
    for (int at = 1; at < count; at++) {
        char *end = NULL;
        if (!strcmp(arguments[at], "--fill")) {
            filter.fill = true;
            continue;
        }
        if (!strcmp(arguments[at], "--most-values") && at + 1 < count)
            filter.most_values = strtoull(arguments[++at], &end, 10);
        if (end && !*end && filter.most_values && filter.most_values < UINT64_C(1) << 56) continue;
        const bool asked = !strcmp(arguments[at], "--help");
        fputs(HELP, asked ? stdout : stderr);
        exit(asked ? 0 : USAGE);
    }
    return filter;
}

int main(int argc, char **argv) {
    enum { PIECE = 1 << 16, MOST_FRAMING = 1 << 18 };
    struct filter filter = parse_arguments(argc, argv);
    uint8_t *data = NULL;
    size_t size = 0;
    while (!feof(stdin)) {
        const size_t piece = size > PIECE ? size : PIECE;
        uint8_t *grown = size <= PTRDIFF_MAX - piece ? realloc(data, size + piece) : NULL;
        if (!grown) fail("out of memory");
        data = grown;
        size += fread(data + size, 1, piece, stdin);
        if (ferror(stdin)) fail("cannot read standard input");

        struct beambits_packet packet;
        enum beambits_status status;
        size_t offset = 0;
        while ((status = beambits_next(data, size, &offset, &packet)) == BEAMBITS_PACKET)
            put(&filter, &packet);
        if (status == BEAMBITS_NEWER) fail("the stream's version is newer than this decoder's, 1");
        if (size - offset > 2 * filter.most_values + MOST_FRAMING) { /* A value has 2 bytes. */
            fputs("a packet is left out, for it is longer than --most-values allows\n", stderr);
            filter.has_loss = true;
            offset = size - TRAILER;
        }
        size -= offset;
        memmove(data, data + offset, size);
    }
    if (size >= sizeof HEADER_SYNC && is_header(data)) {
        fputs("the input ends within a packet\n", stderr);
        filter.has_loss = true;
    }
    free(data);
    fill(&filter);
    if (fflush(stdout)) fail("cannot write to standard output");
    if (!filter.has_packet) {
        fputs("beambits_unpack: the input has no packets; give it the core's packed words\n", stderr);
        return NO_PACKETS;
    }
    return filter.has_loss ? BLOCKS_LOST : 0;
}
#endif
