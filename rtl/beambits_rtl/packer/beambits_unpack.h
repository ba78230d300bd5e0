/* Decodes the packed stream of a beambits closed loop, version 1 (docs/closed-loop.md).
 * SPDX-License-Identifier: MIT */
#ifndef BEAMBITS_UNPACK_H
#define BEAMBITS_UNPACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The pointers are into the caller's buffer. A damaged packet has a number, and zeros elsewhere. */
struct beambits_packet {
    uint32_t number, chains, samples;
    bool damaged;
    uint32_t sample_bits;    /* of one sample of all chains, I and Q */
    const uint8_t *settings; /* each chain's bits and then its scale */
    const uint8_t *codes;
};

enum beambits_status {
    BEAMBITS_PACKET, /* *packet is filled, and *offset is past it. */
    BEAMBITS_MORE,   /* No whole packet is left. Keep the bytes from *offset on, and append. */
    BEAMBITS_NEWER   /* The header at *offset is of a newer version. */
};

/* Finds the next packet at or after *offset, passing over any that lost bytes. Kept bytes are
 * searched again, so append at least as many as you keep for the total time to stay linear. */
enum beambits_status beambits_next(const uint8_t *data, size_t size, size_t *offset,
                                   struct beambits_packet *packet);

/* Writes samples x chains x 2 floats, I and then Q. Chains that are off have no codes, so a short
 * packet can claim any count: bound it, in uint64_t, before you allocate. */
void beambits_values(const struct beambits_packet *packet, float *values);

/* Writes the chains x 2 floats of one sample. The index must be less than packet->samples. */
void beambits_sample(const struct beambits_packet *packet, uint32_t index, float *values);

#ifdef __cplusplus
}
#endif
#endif
