#ifndef FOUNTAINNET_CRC_H
#define FOUNTAINNET_CRC_H

#include <stddef.h>
#include <stdint.h>

void crc_setup(void);
uint32_t crc_of(const uint8_t *data, size_t length);

#endif
