// Sends a file with the NORM library (RFC 5740), for which Debian has no file tool.
//   norm send FILE RECEIVERS MBIT
//   norm recv FILE NUMBER          receivers are numbered from 1
#include <cstdlib>
#include <string>

#include <normApi.h>

const NormNodeId SENDER = 9999;
const int SEGMENT = 1420, BLOCK = 64, PARITY = 32;

// Ends when every receiver has acknowledged the file.
static int send(NormInstanceHandle norm, NormSessionHandle session, const char *path, int receivers,
                double mbit) {
    NormSetTxRate(session, mbit * 1e6);
    NormSetGrttEstimate(session, 0.005);
    NormSetGroupSize(session, receivers);
    NormStartSender(session, 1, 256 << 20, SEGMENT, BLOCK, PARITY);
    for (int number = 1; number <= receivers; number++) NormAddAckingNode(session, number);
    NormObjectHandle file = NormFileEnqueue(session, path);
    NormSetWatermark(session, file);
    for (NormEvent event; NormGetNextEvent(norm, &event);) {
        if (event.type != NORM_TX_WATERMARK_COMPLETED) continue;
        if (NormGetAckingStatus(session) == NORM_ACK_SUCCESS) return 0;
        NormSetWatermark(session, file);
    }
    return 1;
}

// Stays to acknowledge until it is stopped.
static int receive(NormInstanceHandle norm, NormSessionHandle session, const std::string &path) {
    NormSetCacheDirectory(norm, path.substr(0, path.rfind('/')).c_str());
    NormSetDefaultSyncPolicy(session, NORM_SYNC_ALL);
    NormStartReceiver(session, 128 << 20);
    NormSetRxSocketBuffer(session, 4 << 20);
    for (NormEvent event; NormGetNextEvent(norm, &event);)
        if (event.type == NORM_RX_OBJECT_COMPLETED) NormFileRename(event.object, path.c_str());
    return 1;
}

int main(int, char **argv) {
    const bool sending = std::string(argv[1]) == "send";
    NormInstanceHandle norm = NormCreateInstance();
    NormSessionHandle session =
        NormCreateSession(norm, "239.201.0.1", 9000, sending ? SENDER : atoi(argv[3]));
    NormSetMulticastInterface(session, "eth0");
    return sending ? send(norm, session, argv[2], atoi(argv[3]), atof(argv[4]))
                   : receive(norm, session, argv[2]);
}
