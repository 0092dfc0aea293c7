// A model of how a USRP streams, and of how it fails.
#pragma once

#include <complex>
#include <uhd/stream.hpp>
#include <utility>

#include "board.hpp"

namespace uhd::rfnoc { struct action_info; }

constexpr int64_t PACKET_SAMPLES = 2000;
constexpr double DECIMATOR_SECONDS = 8e-6;

template <typename Interface> class Streamer : public Interface {
public:
    explicit Streamer(std::shared_ptr<Board> board) : board_(std::move(board)) {}
    ~Streamer() override { board_->note("release streamer"); }
    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return PACKET_SAMPLES; }
    // Later versions of UHD require these. Without `override`, they suit every version.
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info>&, size_t) {}
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info>&, size_t) {}
    uhd::device_addr_t get_stream_info(size_t) const { return {}; }

protected:
    std::shared_ptr<Board> board_;
};

class RxStreamer : public Streamer<uhd::rx_streamer> {
    using Metadata = uhd::rx_metadata_t;

public:
    using Streamer::Streamer;

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override {
        board_->require_present();
        streaming_ = command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_START_CONTINUOUS;
        board_->note(streaming_ ? "start rx" : "stop rx");
        const int64_t now = board_->arrival();
        position_ = command.stream_now ? now : board_->to_medium(command.time_spec);
        if (streaming_ && (position_ < now || board_->strikes("late_command"))) {
            streaming_ = false;
            error_ = Metadata::ERROR_CODE_LATE_COMMAND;
        }
        // As on a B2xx, the first timestamp is that of the decimator's first output.
        position_ += std::llround(DECIMATOR_SECONDS * board_->rate);
    }

    size_t recv(const buffs_type& buffers, size_t count, Metadata& metadata, double timeout, bool) override {
        board_->require_present();
        metadata.reset();
        if (error_ != Metadata::ERROR_CODE_NONE) {
            metadata.error_code = std::exchange(error_, Metadata::ERROR_CODE_NONE);
            metadata.out_of_sequence = std::exchange(out_of_sequence_, false);
            return 0;
        }
        if (board_->strikes("stall")) streaming_ = false;
        const bool flows = streaming_ && !board_->suffers("silent");
        Medium& medium = board_->medium();
        const Fetch fate = flows ? medium.fetch(position_, count, timeout, samples_) : Fetch::waiting;
        if (fate != Fetch::ready) {
            const bool lost = fate == Fetch::lost;
            metadata.error_code = lost ? Metadata::ERROR_CODE_OVERFLOW : Metadata::ERROR_CODE_TIMEOUT;
            if (lost) position_ = std::max(position_, medium.now);
            return 0;
        }
        metadata.has_time_spec = true;
        metadata.time_spec = board_->to_device(position_);
        overhear_band();
        position_ += samples_.size();
        // A packet leaves the device when it is full.
        const int64_t packet_end = (position_ + PACKET_SAMPLES - 1) / PACKET_SAMPLES * PACKET_SAMPLES;
        medium.sleep_until(packet_end + board_->transport_samples());
        inject_faults();
        std::copy(samples_.begin(), samples_.end(), static_cast<Sample*>(buffers[0]));
        return samples_.size();
    }

private:
    // Wherever the cable is silent.
    void overhear_band() {
        const Samples& band = board_->band();
        if (band.empty()) return;
        const Sample* heard = band.data();
        Sample* out = samples_.data();
        for (size_t n = 0, count = samples_.size(), period = band.size(); n < count; ++n)
            if (!out[n]) out[n] = heard[(position_ + n) % period];
    }

    // As on a device, a fault shortens this read, and its code comes with the next.
    void inject_faults() {
        if (board_->suffers("half_rate")) position_ += samples_.size();
        if (board_->strikes("lag")) board_->medium().now += int64_t(0.08 * board_->rate);
        if (board_->strikes("gap")) lose(PACKET_SAMPLES, Metadata::ERROR_CODE_NONE);
        else if (board_->strikes("overflow")) lose(int64_t(0.05 * board_->rate), Metadata::ERROR_CODE_OVERFLOW);
        else if ((out_of_sequence_ = board_->strikes("drop"))) lose(PACKET_SAMPLES, Metadata::ERROR_CODE_OVERFLOW);
    }

    void lose(int64_t count, Metadata::error_code_t error) {
        samples_.resize((samples_.size() + 1) / 2);
        position_ += count;
        error_ = error;
    }

    bool streaming_ = false, out_of_sequence_ = false;
    int64_t position_ = 0;
    Metadata::error_code_t error_ = Metadata::ERROR_CODE_NONE;
    Samples samples_;
};

class TxStreamer : public Streamer<uhd::tx_streamer> {
    using Message = uhd::async_metadata_t;

public:
    using Streamer::Streamer;

    size_t send(const buffs_type& buffers, size_t count, const uhd::tx_metadata_t& metadata, double) override {
        board_->require_present();
        if (count && board_->suffers("blocked")) return 0;
        const bool is_short = count > 1 && board_->strikes("short");
        if (is_short) count /= 2;
        const bool ends = metadata.end_of_burst && !is_short;
        await_room(count);
        const int64_t now = board_->arrival();
        if (open_ && position_ < now) {
            post(Message::EVENT_CODE_UNDERFLOW, position_);
            open_ = false;
        }
        // Inside an open burst, timestamps are ignored.
        if (!open_) position_ = metadata.has_time_spec ? board_->to_medium(metadata.time_spec) : now;
        board_->note(std::string("send") + (metadata.has_time_spec ? " timed" : "") +
                     (metadata.start_of_burst ? " start" : "") + (ends ? " end" : ""));

        const auto* first = static_cast<const Sample*>(buffers[0]);
        Samples samples(first, first + count);
        if (!open_) switched_on_ = position_;
        settle(samples);
        cut_edges(samples, !open_, ends);
        if (!open_ && count) drop_late_packets(samples, board_->strikes("late") ? position_ + count / 2 : now);
        radiate(samples);
        if (board_->strikes("underflow")) post(Message::EVENT_CODE_UNDERFLOW, position_);
        if (board_->strikes("tx_drop")) post(Message::EVENT_CODE_SEQ_ERROR, position_);
        if (board_->is_x3x0()) buffered_.emplace_back(position_, position_ + count);
        position_ += count;
        open_ = !ends;
        if (ends) post(Message::EVENT_CODE_BURST_ACK, position_);
        return count;
    }

    bool recv_async_msg(Message& message, double) override {
        for (int64_t time : std::exchange(board_->medium().refused, {}))
            post(Message::EVENT_CODE_TIME_ERROR, time);
        if (messages_.empty()) return false;
        const Medium& medium = board_->medium();
        const int64_t comes_at = board_->to_medium(messages_.front().time_spec) + board_->transport_samples();
        if (medium.is_realtime() && medium.now < comes_at) return false;
        message = messages_.front();
        messages_.pop_front();
        return true;
    }

private:
    // A send to a full device blocks until enough has gone out, and time passes meanwhile.
    void await_room(int64_t count) {
        if (!board_->is_x3x0()) return;
        int64_t& now = board_->medium().now;
        while (!buffered_.empty() && buffered_[0].second <= now) buffered_.pop_front();
        int64_t excess = count - board_->buffer_samples();
        for (const auto& [start, stop] : buffered_) excess += stop - std::max(start, now);
        if (excess <= 0) return;
        board_->note("wait for room");
        for (const auto& [start, stop] : buffered_) {
            if (excess <= 0) break;
            const int64_t from = std::max(start, now), played = std::min(excess, stop - from);
            board_->medium().sleep_until(from + played);
            now = std::max(now, from + played);
            excess -= played;
        }
    }

    // An amplifier that was off starts 1 dB low and 10 degrees away. The figures are assumed. As on
    // an early UBX, it stays on if the receiver is on RX2, or in TDD mode.
    void settle(Samples& samples) const {
        const double time_constant = board_->number("settle", 0);
        if (!time_constant || !board_->shares_antenna || board_->is_tdd) return;
        const std::complex<double> error = std::polar(std::pow(10, -1 / 20.0), M_PI / 18) - 1.0;
        int64_t age = position_ - switched_on_;
        for (Sample& sample : samples) {
            float parts[2];
            std::memcpy(parts, &sample, sizeof parts);
            const auto gain = 1.0 + error * std::exp(-double(age++) / time_constant);
            const std::complex<float> settling(std::complex<double>(parts[0], parts[1]) * gain);
            std::memcpy(&sample, &settling, sizeof sample);
        }
    }

    // The switch is still moving at a burst's head, and cuts its tail.
    void cut_edges(Samples& samples, bool head, bool tail) const {
        const size_t edge = std::min<size_t>(board_->number("edge", 0), samples.size());
        if (head) std::fill_n(samples.begin(), edge, Sample());
        if (tail) std::fill_n(samples.rbegin(), edge, Sample());
    }

    // Each late packet is dropped alone, so the burst's tail may still go out.
    void drop_late_packets(Samples& samples, int64_t now) {
        const int64_t count = samples.size();
        for (int64_t at = 0; at < count && position_ + at < now; at += PACKET_SAMPLES) {
            std::fill_n(&samples[at], std::min(PACKET_SAMPLES, count - at), Sample());
            post(Message::EVENT_CODE_TIME_ERROR, now);
        }
    }

    // The air deafens a sender. Zeros do that too, unless the receiver has its own antenna.
    void radiate(const Samples& samples) {
        auto from = samples.begin(), to = samples.end();
        while (!board_->shares_antenna && from != to && *from == Sample()) ++from;
        while (!board_->shares_antenna && from != to && to[-1] == Sample()) --to;
        if (from != to) board_->medium().radiate(position_ + (from - samples.begin()), Samples(from, to));
    }

    void post(Message::event_code_t code, int64_t time) {
        Message message{};
        message.has_time_spec = true;
        message.time_spec = board_->to_device(time);
        message.event_code = code;
        if (messages_.size() < 1000) messages_.push_back(message);
    }

    bool open_ = false;
    int64_t position_ = 0, switched_on_ = 0;
    std::deque<std::pair<int64_t, int64_t>> buffered_;
    std::deque<Message> messages_;
};
