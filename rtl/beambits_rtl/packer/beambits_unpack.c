/* Decodes the packed stream of a beambits closed loop, version 1 (docs/packed.md).
 * SPDX-License-Identifier: MIT
 *
 * As a program:  cc -O2 -DBEAMBITS_UNPACK_MAIN beambits_unpack.c -lm -o beambits_unpack
 *                ./beambits_unpack < packed.bin > values.cf32 */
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

static void fail(const char *message) {
    fprintf(stderr, "beambits_unpack: %s\n", message);
    exit(1);
}

static void put(const struct beambits_packet *packet) {
    static float values[2 * UINT16_MAX];
    for (uint32_t index = 0; index < packet->samples && !ferror(stdout); index++) {
        beambits_sample(packet, index, values);
        fwrite(values, 2 * sizeof *values, packet->chains, stdout);
    }
    if (fflush(stdout) || ferror(stdout)) fail("cannot write to standard output");
    if (packet->damaged)
        fprintf(stderr, "block %" PRIu32 ": damaged\n", packet->number);
    else
        fprintf(stderr, "block %" PRIu32 ": %" PRIu32 " samples of %" PRIu32 " chains\n",
                packet->number, packet->samples, packet->chains);
}

int main(void) {
    enum { PIECE = 1 << 16 };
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
            put(&packet);
        if (status == BEAMBITS_NEWER) fail("the stream's version is newer than this decoder's, 1");
        size -= offset;
        memmove(data, data + offset, size);
    }
    free(data);
    return 0;
}
#endif
