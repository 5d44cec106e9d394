/* For LD_PRELOAD: turns spidev's ioctls on a pseudo-terminal into messages to the emulator at its other end. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

static uint8_t modes[1024];

static int transfer(int fd, const struct spi_ioc_transfer *t)
{
    uint32_t message[4 + 16] = {t->len, t->speed_hz, t->delay_usecs, modes[fd]};
    if (t->len > 64) return -1;
    memcpy(message + 4, (void *)(uintptr_t)t->tx_buf, t->len);
    tcflush(fd, TCIFLUSH); /* a bus keeps no answer for a driver that was killed in mid-transfer */
    if (write(fd, message, 16 + t->len) < 0) return -1;
    for (uint32_t done = 0; done < t->len;) {
        ssize_t count = read(fd, (char *)(uintptr_t)t->rx_buf + done, t->len - done);
        if (count <= 0) return -1;
        done += count;
    }
    return t->len;
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list list;
    va_start(list, request);
    void *argument = va_arg(list, void *);
    va_end(list);
    if (_IOC_TYPE(request) != SPI_IOC_MAGIC || fd < 0 || fd >= 1024)
        return ((int (*)(int, unsigned long, ...))dlsym(RTLD_NEXT, "ioctl"))(fd, request, argument);
    if (request == SPI_IOC_MESSAGE(1)) return transfer(fd, argument);
    if (request == SPI_IOC_WR_MODE) modes[fd] = *(uint8_t *)argument;
    if (request == SPI_IOC_RD_MODE) *(uint8_t *)argument = modes[fd];
    if (request == SPI_IOC_RD_BITS_PER_WORD) *(uint8_t *)argument = 8;
    if (request == SPI_IOC_RD_MAX_SPEED_HZ) *(uint32_t *)argument = 500000;
    return 0;
}
