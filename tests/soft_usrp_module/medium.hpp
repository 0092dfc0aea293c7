// What lies behind the software USRP's antenna. Times are samples on the medium's own clock.
#pragma once

#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <deque>
#include <stdexcept>
#include <string>
#include <vector>

// Two floats. They are only copied and zeroed, which an integer does fast even unoptimised.
using Sample = uint64_t;
using Samples = std::vector<Sample>;

enum class Fetch { ready, waiting, lost };

inline int64_t wall_ns() {
    timespec wall;
    clock_gettime(CLOCK_MONOTONIC, &wall);
    return wall.tv_sec * 1'000'000'000LL + wall.tv_nsec;
}

// Unless it is tied to the wall clock, time passes only as samples are fetched, so that nothing
// depends on the host's speed.
struct Medium {
    int64_t now = 0;
    std::deque<int64_t> refused;  // The times of bursts that came too late.

    explicit Medium(double rate) : samples_per_ns_(rate * 1e-9) {}
    virtual ~Medium() = default;

    bool is_realtime() const { return tied_ns_ != 0; }
    void tie(int64_t time, int64_t at_wall_ns) { tied_time_ = time, tied_ns_ = at_wall_ns; }

    void follow_wall() {
        if (is_realtime()) now = std::max(now, tied_time_ + int64_t((wall_ns() - tied_ns_) * samples_per_ns_));
    }

    void sleep_until(int64_t time) {
        if (!is_realtime()) return;
        const int64_t ns = tied_ns_ + int64_t(std::ceil((time - tied_time_) / samples_per_ns_));
        const timespec wake{ns / 1'000'000'000, ns % 1'000'000'000};
        while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &wake, nullptr) == EINTR) {}
        follow_wall();
    }

    // Up to `count` samples from `start`. After `waiting`, ask for the same start again.
    virtual Fetch fetch(int64_t start, size_t count, double timeout, Samples& out) = 0;
    virtual void radiate(int64_t time, const Samples& samples) = 0;
    virtual void set_gains(double, double) {}

private:
    double samples_per_ns_;
    int64_t tied_time_ = 0, tied_ns_ = 0;
};

// A cable from the transmitter to the receiver.
class Loopback : public Medium {
public:
    Loopback(double rate, int64_t delay, bool realtime) : Medium(rate), delay_(delay) {
        if (realtime) tie(0, wall_ns());
    }

    Fetch fetch(int64_t start, size_t count, double, Samples& out) override {
        const int64_t stop = start + int64_t(count);
        out.assign(count, Sample());
        for (const auto& [time, samples] : sent_) {
            const int64_t from = std::max(start, time);
            const int64_t to = std::min(stop, time + int64_t(samples.size()));
            if (from < to) std::copy_n(&samples[from - time], to - from, &out[from - start]);
        }
        while (!sent_.empty() && sent_[0].first + int64_t(sent_[0].second.size()) <= stop)
            sent_.pop_front();
        if (!is_realtime()) now = std::max(now, stop);
        return Fetch::ready;
    }

    void radiate(int64_t time, const Samples& samples) override {
        sent_.emplace_back(time + delay_, samples);
    }

private:
    int64_t delay_;
    std::deque<std::pair<int64_t, Samples>> sent_;
};

// A node on the virtual air, in the wire format of common/radio/air_wire.py. It keeps the air's clock.
class AirLink : public Medium {
public:
    AirLink(const std::string& path, const std::string& node, double rate, size_t frame)
        : Medium(rate), frame_(frame), socket_(socket(AF_UNIX, SOCK_SEQPACKET, 0)) {
        sockaddr_un address{AF_UNIX, {}};
        path.copy(address.sun_path, sizeof address.sun_path - 1);
        if (connect(socket_, reinterpret_cast<sockaddr*>(&address), sizeof address))
            throw std::runtime_error("no air at " + path);
        Hello hello{HELLO, 1, rate, frame, {}};
        node.copy(hello.name, sizeof hello.name);
        tell(hello);
        await_welcome();
    }

    ~AirLink() override {
        munmap(shared_, shared_bytes());
        close(socket_);
    }

    Fetch fetch(int64_t start, size_t count, double timeout, Samples& out) override {
        if (!asked_ || start != asked_start_) {
            asked_start_ = start;
            asked_ = uint32_t(std::min(count, RECEIVE_FRAMES * frame_));
            tell(Receive{RECEIVE, ++serial_, start, wall_ns(), {0, asked_}});
        }
        pollfd readable{socket_, POLLIN, 0};
        while (poll(&readable, 1, int(timeout * 1e3)) > 0) {
            Answer answer{};
            if (recv(socket_, &answer, sizeof answer, 0) <= 0 || answer.kind == REFUSED)
                throw std::runtime_error("the air has dropped this node");
            if (answer.kind == EVENT && answer.serial_or_code == LATE) refused.push_back(answer.time);
            if (answer.kind == EVENT || answer.serial_or_code != serial_) continue;
            now = std::max(now, answer.time);
            tie(answer.time, answer.now_ns);
            if (answer.bursts_taken == bursts_) used_ = 0;
            out.assign(shared_, shared_ + std::min<size_t>(asked_, count));
            asked_ = 0;
            return answer.kind == SAMPLES ? Fetch::ready : Fetch::lost;
        }
        return Fetch::waiting;
    }

    void radiate(int64_t time, const Samples& samples) override {
        if (used_ + samples.size() > TRANSMIT_FRAMES * frame_) return refused.push_back(time);
        std::copy(samples.begin(), samples.end(), shared_ + RECEIVE_FRAMES * frame_ + used_);
        tell(Transmit{TRANSMIT, uint32_t(samples.size()), time, wall_ns(), used_});
        used_ += samples.size();
        ++bursts_;
    }

    void set_gains(double tx_db, double rx_db) override { tell(Gains{GAINS, 0, tx_db, rx_db}); }

private:
    enum Kind : uint32_t { HELLO = 1, RECEIVE, TRANSMIT, GAINS, REFUSED, WELCOME, SAMPLES, LOST, EVENT };
    static constexpr uint32_t LATE = 1;
    static constexpr size_t RECEIVE_FRAMES = 2, TRANSMIT_FRAMES = 16;
    struct Hello { uint32_t kind, version; double rate; uint64_t frame; char name[32]; };
    struct Receive { uint32_t kind, serial; int64_t origin, stamp_ns; uint32_t spans[8]; };
    struct Transmit { uint32_t kind, count; int64_t time, stamp_ns; uint64_t offset; };
    struct Gains { uint32_t kind, unused; double tx_db, rx_db; };
    struct Answer { uint32_t kind, serial_or_code; int64_t time, now_ns; uint64_t bursts_taken; };

    size_t shared_bytes() const { return (RECEIVE_FRAMES + TRANSMIT_FRAMES) * frame_ * sizeof(Sample); }

    template <typename Message> void tell(const Message& message) {
        if (send(socket_, &message, sizeof message, MSG_NOSIGNAL) < 0)
            throw std::runtime_error("the air is gone");
    }

    void await_welcome() {
        Answer answer{};
        iovec body{&answer, sizeof answer};
        alignas(cmsghdr) char rights[CMSG_SPACE(sizeof(int))];
        msghdr message{nullptr, 0, &body, 1, rights, sizeof rights, 0};
        if (recvmsg(socket_, &message, 0) <= 0 || answer.kind != WELCOME)
            throw std::runtime_error("the air refused this node");
        int memory;
        std::memcpy(&memory, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof memory);
        shared_ = static_cast<Sample*>(
            mmap(nullptr, shared_bytes(), PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0));
        close(memory);
        now = answer.time;
        tie(answer.time, answer.now_ns);
    }

    size_t frame_;
    int socket_;
    Sample* shared_ = nullptr;
    uint32_t serial_ = 0, asked_ = 0;
    int64_t asked_start_ = 0;
    uint64_t bursts_ = 0, used_ = 0;
};
