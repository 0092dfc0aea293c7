/* What all nodes do with a burst: send it, or hear it and read its control fields. */
#include "slot_blocks.h"

/* A key's three lowest bits name its kind. Neither a slot nor a position changes them. */
INLINE uint32_t mask_from(uint32_t key, uint32_t step, uint32_t slot, uint32_t position) {
    uint32_t stirred = slot * (step + 1);
    stirred = (stirred ^ stirred >> 16) * (step + 1);
    return key ^ (stirred & ~7u) ^ position * step;
}

uint32_t KERNEL(block_mask)(const masks_t *masks, int ends, int index) {
    const uint32_t slot = masks->slot, position = masks->first_position + index;
    if (ends == NEITHER) return mask_from(masks->control, 0x2545F498, slot, 0);
    return (ends & BASESTATION ? mask_from(masks->basestation, 0x9E3779B8, slot, position) : 0) ^
           (ends & UE ? mask_from(masks->ue, 0x85EBCA68, slot, position) : 0);
}

void KERNEL(seal_blocks)(uint8_t *blocks, int count, int bytes, int tag_bytes, int end,
                         const masks_t *masks, const uint32_t *crc_tables) {
    for (int i = 0; i < count; i++, blocks += bytes) {
        const uint32_t mask = KERNEL(block_mask)(masks, end, i);
        KERNEL(crc_seal)(blocks + tag_bytes, 1, bytes - tag_bytes, crc_tables, &mask);
        if (tag_bytes) write_tag(blocks, end, masks, i);
    }
}

static void map_bits(const outgoing_t *out, const part_t *part, size_t row) {
    KERNEL(map)(SHAPE_OF(part), out->bits, out->signs, from_row(out->grid, row), ONLY_BLOCK);
}

static void silence(const outgoing_t *out, size_t first_row, size_t stop_row) {
    memset(from_row(out->grid, first_row), 0, (stop_row - first_row) * sizeof(row_t));
}

static void write_field(const outgoing_t *out, const masks_t *masks, const uint8_t *field) {
    const part_t *control = &out->control;
    const uint32_t mask = KERNEL(block_mask)(masks, NEITHER, 0);
    memcpy(out->field, field, control->bytes - CHECK_BYTES);
    KERNEL(crc_seal)(out->field, 1, control->bytes, control->crc_tables, &mask);
    encode(control, out->field, 0, coded_bits(control), out->bits);
    silence(out, 0, field_row(control, out->burst->senders));
    map_bits(out, control, field_row(control, out->burst->turn));
}

void KERNEL(send_slot)(const outgoing_t *out, const masks_t *masks, const uint8_t *field,
                       const uint8_t *blocks, int whole, int repairs, const uint8_t *transmissions,
                       double frequency, float rms) {
    const part_t *data = &out->data;
    const size_t repair_bits = coded_bits(data) / REPAIRS_A_BLOCK;
    size_t row = field_row(&out->control, out->burst->senders);
    if (out->control.blocks) write_field(out, masks, field);
    int sent = 0;
    for (; sent < whole; sent++, row += data->rows) {
        encode(data, blocks + (size_t)sent * data->bytes, 0, coded_bits(data), out->bits);
        map_bits(out, data, row);
    }
    for (; sent < whole + repairs; row += data->rows) {
        for (int share = 0; share < REPAIRS_A_BLOCK; share++, sent++) {
            uint8_t *bits = out->bits + share * repair_bits;
            if (sent < whole + repairs) {
                const uint8_t *block = blocks + (size_t)sent * data->bytes;
                encode(data, block, transmissions[sent] % VERSIONS, repair_bits, bits);
            } else {
                memset(bits, 0, repair_bits);
            }
        }
        map_bits(out, data, row);
    }
    silence(out, row, out->burst->rows);
    KERNEL(modulate)(out->burst, frequency, rms);
}

/* In the middle of each half of the burst. */
static void sample_channels(const incoming_t *heard) {
    const burst_t *burst = heard->burst;
    float *snrs = heard->snrs;
    for (int moment = 0; moment < MOMENTS; moment++) {
        const size_t row = (size_t)burst->rows * (2 * moment + 1) / (2 * MOMENTS);
        for (int sender = 0; sender < burst->senders; sender++, snrs += DATA_TONES) {
            const row_t *channels = (const row_t *)burst->arrivals[sender].channels + row;
            for (int k = 0; k < DATA_TONES; k += LANES) vstore(snrs + k, venergy(vget(channels, k)));
        }
    }
}

int KERNEL(hear_slot)(incoming_t *heard, const masks_t *masks, const float *samples,
                      double frequency) {
    const part_t *control = &heard->control;
    const int present = KERNEL(hear)(heard->burst, samples, frequency);
    heard->has_field[0] = heard->has_field[1] = 0;
    if (!present) return 0;
    sample_channels(heard);
    for (int sender = 0; sender < heard->burst->senders && control->blocks; sender++) {
        if (!heard->burst->arrivals[sender].present) continue;
        uint8_t *field = heard->fields + sender * control->bytes;
        decode_alone(heard, control, sender, field_row(control, sender), field);
        heard->has_field[sender] =
            passes(control, field, control->bytes, KERNEL(block_mask)(masks, NEITHER, 0));
    }
    return present;
}
